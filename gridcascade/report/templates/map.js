// The map: its layers, zoom and pan. Names come from users' files, so they only ever enter the
// page through textContent.
const byId = (id) => document.getElementById(id);
const grid = JSON.parse(byId("data").textContent);
const buses = [...grid.xy.keys()];
const idle = new Set(grid.idle);
const branches = [...grid.from.keys()].filter((branch) => !idle.has(branch));
const amount = (value) => value.toLocaleString("en", value < 100 ? { maximumSignificantDigits: 3 } : { maximumFractionDigits: 1 });
const megawatts = (value) => `${amount(value)} MW`;
const busName = (bus) => `${grid.busIds[bus]} ${grid.busNames[bus]}`.trim();
const branchName = (branch) =>
  `Branch ${branch + 1} (${grid.names[branch]}), bus ${busName(grid.from[branch])} to ${busName(grid.to[branch])}`;

const busIndex = new Map(grid.busIds.map((id, bus) => [id, bus]));
/** The contingencies that only AC finds harmful: one entry to each branch or bus that they lose. */
const acSites = grid.ac.flatMap(([text, sites]) => sites.map((ids) => ({ text, ends: ids.map((id) => busIndex.get(id)) })))
  .filter(({ ends }) => !ends.includes(undefined));

const MOST_IN_SIGHT = 135;
const MOST_DISCS = 1500;
const LARGEST_DISC_PX = 22;

const map = d3.select("#map");
const world = map.append("g").attr("id", "world");
const acLayer = world.append("path").attr("class", "ac");
const lineLayer = world.append("g");
const discLayer = world.append("g").attr("class", "discs");
const dotLayer = world.append("path").attr("class", "buses");
const dropLayer = world.append("path").attr("class", "drops");
const projectLayer = world.append("g").attr("class", "projects");
const markLayer = world.append("path").attr("class", "marked");
const labelLayer = map.append("g").attr("class", "labels");
const projectNames = map.append("g").attr("class", "labels of-projects");
const extent = [0, 1].map((axis) => grid.xy.reduce((most, xy) => Math.max(most, xy[axis]), 1));
let view = d3.zoomIdentity;
const byRisk = [...buses].sort((a, b) => (grid.risk.shed[b] ?? 0) - (grid.risk.shed[a] ?? 0));

const linesOf = (list) => list.map((b) => `M${grid.xy[grid.from[b]]}L${grid.xy[grid.to[b]]}`).join("");
const dotsOf = (list) => list.map((bus) => `M${grid.xy[bus]}h0`).join("");

/** One path to each class of branches, so that ten thousand of them stay quick. */
function drawLines(byClass) {
  lineLayer.selectAll("path").data(Object.entries(byClass)).join("path")
    .attr("class", ([name]) => name).attr("d", ([, list]) => linesOf(list));
}

/** Discs whose area is in proportion to these values by bus. They keep their size on the screen. */
function drawDiscs(values, largest) {
  const entries = Object.entries(values).sort((a, b) => b[1] - a[1]).slice(0, MOST_DISCS);
  discLayer.selectAll("path").data(entries).join("path")
    .attr("d", ([bus]) => dotsOf([bus]))
    .attr("stroke-width", ([, value]) => Math.max(2 * LARGEST_DISC_PX * Math.sqrt(value / largest), 1));
}

/** Names appear once few enough buses are in sight, the riskiest first, and never overlap. */
function drawLabels() {
  projectNames.selectAll("text").data(grid.projects.filter(([, sites]) => sites.length)).join("text")
    .attr("transform", ([, [[start]]]) => `translate(${view.apply(grid.xy[start])})`)
    .attr("x", 9).attr("y", 12).text(([name]) => name);
  const { width, height } = map.node().getBoundingClientRect();
  const inSight = byRisk.map((bus) => [bus, ...view.apply(grid.xy[bus])])
    .filter(([, x, y]) => x > 0 && x < width && y > 10 && y < height);
  const shown = [];
  for (const [bus, x, y] of inSight.length <= MOST_IN_SIGHT ? inSight : []) {
    const text = grid.busNames[bus] || `${grid.busIds[bus]}`;
    const length = 6.5 * text.length;
    const left = x + 5 + length < width ? x + 5 : x - 5 - length;
    const right = left + length + 7;
    const isFree = shown.every((other) => Math.abs(other.y - y) > 14 || other.right < left || other.left > right);
    if (isFree) shown.push({ text, left, y, right });
  }
  labelLayer.selectAll("text").data(shown).join("text")
    .attr("x", (label) => label.left).attr("y", (label) => label.y - 4).text((label) => label.text);
}

const zoom = d3.zoom().on("zoom", ({ transform }) => {
  view = transform;
  world.attr("transform", view);
  byId("tip").hidden = true;
  drawLabels();
});

/** The view that fits a box of this size, around this centre, into the map. */
function fitting(centre, size) {
  const { width, height } = map.node().getBoundingClientRect();
  const scale = Math.min((width - 50) / size[0], (height - 50) / size[1]);
  return d3.zoomIdentity.translate(width / 2, height / 2).scale(scale).translate(-centre[0], -centre[1]);
}

function showAll() {
  const whole = fitting(extent.map((size) => size / 2), extent);
  zoom.scaleExtent([whole.k / 2, whole.k * 500]);
  map.call(zoom.transform, whole);
}

projectLayer.selectAll("path").data(grid.projects.flatMap(([, sites]) => sites)).join("path")
  .attr("d", ([start, end]) => `M${grid.xy[start]}L${grid.xy[end]}h0`)
  .attr("stroke-width", ([start, end]) => (grid.xy[start].join() === grid.xy[end].join() ? 13 : 5));
map.call(zoom);
dotLayer.attr("d", dotsOf(buses)).attr("stroke-width", buses.length > 1000 ? 2 : 5);
byId("zoom-in").addEventListener("click", () => map.call(zoom.scaleBy, 2));
byId("zoom-out").addEventListener("click", () => map.call(zoom.scaleBy, 0.5));
byId("zoom-all").addEventListener("click", showAll);
let mapWidth = 0;
new ResizeObserver(([{ contentRect }]) => {
  if (contentRect.width !== mapWidth) showAll();
  mapWidth = contentRect.width;
}).observe(byId("map").parentElement);
showAll();
