"use strict";
// Names come from users' files, so they only ever enter the page through textContent.
const byId = (id) => document.getElementById(id);
const grid = JSON.parse(byId("data").textContent);
const buses = [...grid.xy.keys()];
const idle = new Set(grid.idle);
const branches = [...grid.from.keys()].filter((branch) => !idle.has(branch));
const megawatts = (value) => `${value.toLocaleString("en", { maximumFractionDigits: 1 })} MW`;
const total = (stages) => stages.reduce((sum, stage) => sum + stage.shed, 0);
const tripped = (stages) => stages.flatMap((stage) => stage.trips.map((trip) => trip.branch - 1));
const busName = (bus) => `${grid.busIds[bus]} ${grid.busNames[bus] ?? ""}`.trim();

function addShape(parent, tag, attributes) {
  const shape = document.createElementNS(byId("map").namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) shape.setAttribute(name, value);
  return parent.appendChild(shape);
}

function drawMap() {
  const map = byId("map");
  const height = grid.xy.reduce((most, [, y]) => Math.max(most, y), 0);
  map.setAttribute("viewBox", `-40 -40 2080 ${height + 80}`);
  const dot = buses.length > 1000 ? 2 : 5;
  const layers = {};
  for (const name of ["working", "buses", "apart", "earlier", "now"]) {
    layers[name] = addShape(map, "path", { class: name, "stroke-width": name === "apart" ? dot + 3 : dot });
  }
  for (const bus of buses.length <= 3000 ? buses : []) {
    const [cx, cy] = grid.xy[bus];
    addShape(addShape(map, "circle", { cx, cy, r: 4 * dot }), "title", {}).textContent = busName(bus);
  }
  return layers;
}

function cutOff(working) {
  const root = [...buses];
  const find = (bus) => {
    while (root[bus] !== bus) bus = root[bus] = root[root[bus]];
    return bus;
  };
  for (const branch of working) root[find(grid.from[branch])] = find(grid.to[branch]);
  const size = buses.map(() => 0);
  for (const bus of buses) size[find(bus)] += 1;
  const largest = size.reduce((best, count, bus) => (count > size[best] ? bus : best), 0);
  return buses.filter((bus) => find(bus) !== largest);
}

function paint(earlier, now) {
  const out = new Set([...earlier, ...now]);
  const working = branches.filter((branch) => !out.has(branch));
  const lines = (list) => list.map((b) => `M${grid.xy[grid.from[b]]}L${grid.xy[grid.to[b]]}`).join("");
  const dots = (list) => list.map((bus) => `M${grid.xy[bus]}h0`).join("");
  const paths = {
    working: lines(working), earlier: lines(earlier), now: lines(now),
    buses: dots(buses), apart: dots(cutOff(working)),
  };
  for (const [name, path] of Object.entries(paths)) layers[name].setAttribute("d", path);
}

function describe(trip) {
  const item = document.createElement("li");
  const ends = `${busName(grid.from[trip.branch - 1])} to ${busName(grid.to[trip.branch - 1])}`;
  const loaded = trip.loaded ? `, ${trip.loaded}% of its rating` : "";
  item.textContent = `Branch ${trip.branch} (${trip.name}), bus ${ends}: ${trip.cause}, at ${megawatts(trip.flow)}${loaded}`;
  return item;
}

function show(index) {
  const { stages } = grid.cascades[byId("cascade").selectedIndex];
  const stage = stages[index];
  byId("stage").max = stages.length - 1;
  byId("stage").value = index;
  byId("back").disabled = index === 0;
  byId("next").disabled = index === stages.length - 1;
  paint(tripped(stages.slice(0, index)), tripped([stage]));
  const clock = stage.time === null ? "" : `, at ${stage.time} s`;
  byId("status").textContent =
    `Stage ${index} of ${stages.length - 1}${clock}: ${megawatts(stage.shed)} shed, ` +
    `${megawatts(total(stages.slice(0, index + 1)))} so far; islands: ${stage.islands}`;
  byId("trips").replaceChildren(...stage.trips.map(describe));
}

const layers = drawMap();
if (grid.cascades.length) {
  for (const { number, stages } of grid.cascades) {
    byId("cascade").add(new Option(`Cascade ${number}: ${megawatts(total(stages))}, ${tripped(stages).length} outages`));
  }
  const step = (by) => () => show(byId("stage").valueAsNumber + by);
  byId("cascade").addEventListener("change", () => show(0));
  byId("stage").addEventListener("input", step(0));
  byId("back").addEventListener("click", step(-1));
  byId("next").addEventListener("click", step(1));
  show(0);
} else {
  paint([], []);
}
