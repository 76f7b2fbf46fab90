// The map's two views: the run's risk, and one cascade stage by stage.
const PLAY_MS = 900;
const total = (stages) => stages.reduce((sum, stage) => sum + stage.shed, 0);
const tripped = (stages) => stages.flatMap((stage) => stage.trips.map((trip) => trip.branch - 1));
const largestOf = (values) => Object.values(values).reduce((most, value) => Math.max(most, value), 0);
const percent = (share) => `${amount(100 * share)}%`;
const chosen = () => grid.cascades[byId("cascade").selectedIndex];
let shown = null; // The stage's loadings and losses; null in the view of risk.
let playing = null;

const aboutAc = (start, end) => (shown ? [] : acSites)
  .filter(({ ends }) => ends[0] === start && ends[1] === end).slice(0, 2).map(({ text }) => `In AC, the loss of ${text}`);

function aboutBus(bus) {
  const lost = shown ? shown.lost[bus] : grid.risk.shed[bus];
  return [
    `Bus ${busName(bus)}`,
    [grid.kv[bus] && `${grid.kv[bus]} kV`, `${megawatts(grid.demand[bus])} of demand in the case`].filter(Boolean).join(", "),
    lost && (shown ? `${megawatts(lost)} lost so far` : `Expected shed: ${amount(lost)} ${grid.risk.unit}`),
    ...grid.projects.filter(([, sites]) => sites.flat().includes(bus)).map(([name]) => `Project: ${name}`),
    ...aboutAc(bus, bus),
  ];
}

function aboutBranch(branch) {
  const { starts, trips } = grid.risk;
  const lines = [branchName(branch), grid.ratings[branch] ? `Rated ${megawatts(grid.ratings[branch])}` : "Not rated"];
  if (shown?.out.has(branch)) return [...lines, "Out of service"];
  if (shown) return [...lines, shown.loading && `At ${shown.loading[branch]}% of its limit`];
  return [
    ...lines,
    starts[branch] && `Initiates ${percent(starts[branch])} of the large blackouts`,
    trips[branch] && `Trips later in ${percent(trips[branch])} of them`,
    ...aboutAc(grid.from[branch], grid.to[branch]),
  ];
}

function setView(name) {
  for (const each of ["risk", "cascade"]) {
    byId(`view-${each}`).setAttribute("aria-pressed", each === name);
    byId(`about-${each}`).hidden = each !== name;
  }
  byId("tip").hidden = true;
  acLayer.attr("d", name === "risk" ? acSites.map(({ ends }) => `M${grid.xy[ends[0]]}L${grid.xy[ends[1]]}h0`).join("") : null);
}

function showRisk() {
  pause();
  setView("risk");
  shown = null;
  dropLayer.attr("d", null);
  const byClass = { working: branches };
  const most = Math.max(largestOf(grid.risk.starts), largestOf(grid.risk.trips));
  for (const weight of [3, 2, 1]) {
    for (const role of ["trips", "starts"]) {
      const level = (branch) => Math.min(Math.ceil(4 * (grid.risk[role][branch] ?? 0) / most - 0.1), 3);
      byClass[`${role} weight${weight}`] = branches.filter((branch) => level(branch) === weight);
    }
  }
  drawLines(byClass);
  drawDiscs(grid.risk.shed, largestOf(grid.risk.shed));
}

const CAUSES = new Map([
  ["initiating", "initiating outage"], ["hidden", "hidden failure"], ["capacity_error", "capacity error"],
]);

function describe(trip) {
  const loaded = trip.loaded ? `, ${trip.loaded}% of its limit` : "";
  const text = `${branchName(trip.branch - 1)}: ${CAUSES.get(trip.cause) ?? trip.cause}, at ${megawatts(trip.flow)}${loaded}`;
  return item(text);
}

const item = (text) => Object.assign(document.createElement("li"), { textContent: text });
const describeDrop = (drop) => item(`Trip of ${drop.name}: ${drop.cause.replace("_", " ")}, at ${megawatts(drop.mw)}`);

/** A very long cascade has flows for only some stages, and shows the last of those. */
function paint(cascade, index) {
  const upToNow = cascade.stages.slice(0, index + 1);
  const state = upToNow.findLast((stage) => stage.loading);
  const loading = state && Uint8Array.from(atob(state.loading), (letter) => letter.charCodeAt(0));
  const earlier = [...(cascade.outBranches ?? []), ...tripped(upToNow.slice(0, -1))];
  const now = tripped(upToNow.slice(-1));
  shown = { loading, lost: state?.lost ?? {}, out: new Set([...earlier, ...now]) };
  const byClass = { working: [], load1: [], load2: [], load3: [], earlier, now };
  for (const branch of branches.filter((each) => !shown.out.has(each))) {
    const level = [60, 90, 101].filter((from) => loading?.[branch] >= from).length;
    byClass[level ? `load${level}` : "working"].push(branch);
  }
  drawLines(byClass);
  dropLayer.attr("d", dotsOf(upToNow.flatMap((stage) => stage.drops.map((drop) => drop.bus))));
  drawDiscs(shown.lost, Math.max(...cascade.stages.map((stage) => largestOf(stage.lost ?? {}))));
}

function drawTimeline(stages, index) {
  const soFar = stages.map((_, each) => total(stages.slice(0, each + 1)) / (total(stages) || 1));
  d3.select("#steps").attr("viewBox", `0 0 ${stages.length} 1`).selectAll("rect").data(soFar).join("rect")
    .attr("x", (_, each) => each + 0.05).attr("width", 0.9)
    .attr("y", (share) => 0.92 * (1 - share)).attr("height", 1)
    .attr("class", (_, each) => (each <= index ? "past" : null));
}

function setStage(index) {
  const cascade = chosen();
  const { stages } = cascade;
  const stage = stages[index];
  const isLast = index === stages.length - 1;
  byId("stage").max = stages.length - 1;
  byId("stage").value = index;
  byId("back").disabled = index === 0;
  byId("next").disabled = isLast;
  const clock = stage.time === null ? "" : `, at ${stage.time} s`;
  byId("status").textContent =
    `Stage ${index} of ${stages.length - 1}${clock}: ${megawatts(stage.shed)} shed, ` +
    `${megawatts(total(stages.slice(0, index + 1)))} so far; islands: ${stage.islands}`;
  byId("circumstances").textContent = [
    cascade.time && `When: ${cascade.time}.`,
    index === 0 && "event" in cascade && (cascade.event ? `Initiating event: ${cascade.event}.` : "No initiating outage."),
    index === 0 && cascade.out && `Already out: ${cascade.out}.`,
    isLast && cascade.cut && "It was cut off here by max_stages, and might have gone on.",
  ].filter(Boolean).join(" ");
  byId("trips").replaceChildren(...stage.trips.map(describe), ...stage.drops.map(describeDrop));
  drawTimeline(stages, index);
}

function show(index) {
  setView("cascade");
  setStage(index);
  paint(chosen(), index);
}

function pause() {
  clearInterval(playing);
  playing = null;
  byId("play").textContent = "Play";
}

function play() {
  const last = chosen().stages.length - 1;
  show(byId("stage").valueAsNumber < last ? byId("stage").valueAsNumber : 0);
  byId("play").textContent = "Pause";
  playing = setInterval(() => {
    const index = Math.min(byId("stage").valueAsNumber + 1, last);
    show(index);
    if (index === last) pause();
  }, Math.max(Math.min(PLAY_MS, 20000 / (last + 1)), 100));
}

for (const { number, stages, cut } of grid.cascades) {
  const title = `Cascade ${number}: ${megawatts(total(stages))}, ${tripped(stages).length} outages${cut ? ", cut off" : ""}`;
  byId("cascade").add(new Option(title));
}
const step = (by) => () => {
  pause();
  show(byId("stage").valueAsNumber + by);
};
byId("view-risk").addEventListener("click", showRisk);
byId("view-cascade").addEventListener("click", step(0));
byId("cascade").addEventListener("change", () => { pause(); show(0); });
byId("stage").addEventListener("input", step(0));
byId("back").addEventListener("click", step(-1));
byId("next").addEventListener("click", step(1));
byId("play").addEventListener("click", () => (playing ? pause() : play()));
byId("player").hidden = !grid.cascades.length;
if (grid.cascades.length) setStage(0);
showRisk();
