// Finding a bus or a branch: by its name, or under the pointer.
const NEAR_PX = 9;
const MOST_MATCHES = 6;
let isFound = false; // Whether the tip is that of a search.

function showTip(lines, [x, y]) {
  const tip = byId("tip");
  tip.replaceChildren(...lines.filter(Boolean).map((line) => Object.assign(document.createElement("div"), { textContent: line })));
  tip.hidden = false;
  const room = tip.parentElement.getBoundingClientRect();
  tip.style.left = `${Math.max(Math.min(x + 14, room.width - tip.offsetWidth - 4), 4)}px`;
  tip.style.top = `${y + 14 + tip.offsetHeight < room.height ? y + 14 : y - 14 - tip.offsetHeight}px`;
}

function nearest(list, distanceTo) {
  let best = null;
  let least = NEAR_PX / view.k;
  for (const item of list) {
    const distance = distanceTo(item);
    if (distance < least) [best, least] = [item, distance];
  }
  return best;
}

function distanceToBranch([x, y], branch) {
  const [x0, y0] = grid.xy[grid.from[branch]];
  const [x1, y1] = grid.xy[grid.to[branch]];
  const along = ((x - x0) * (x1 - x0) + (y - y0) * (y1 - y0)) / ((x1 - x0) ** 2 + (y1 - y0) ** 2 || 1);
  const share = Math.min(Math.max(along, 0), 1);
  return Math.hypot(x0 + share * (x1 - x0) - x, y0 + share * (y1 - y0) - y);
}

map.on("pointermove click", (event) => {
  // The browser also sends these when the page shifts under a pointer that is at rest.
  if (isFound && event.type === "pointermove" && !event.movementX && !event.movementY) return;
  isFound = false;
  const pointer = d3.pointer(event);
  const [x, y] = view.invert(pointer);
  const bus = nearest(buses, (each) => Math.hypot(grid.xy[each][0] - x, grid.xy[each][1] - y));
  const branch = bus === null ? nearest(branches, (each) => distanceToBranch([x, y], each)) : null;
  if (bus !== null) showTip(aboutBus(bus), pointer);
  else if (branch !== null) showTip(aboutBranch(branch), pointer);
  else byId("tip").hidden = true;
});
map.on("mouseleave", () => { if (!isFound) byId("tip").hidden = true; });

const findable = [
  ...buses.map((bus) => ({
    title: `Bus ${busName(bus)}`, keys: [`${grid.busIds[bus]}`, grid.busNames[bus]],
    ends: [bus, bus], path: () => dotsOf([bus]), about: () => aboutBus(bus),
  })),
  ...branches.map((branch) => ({
    title: branchName(branch), keys: [grid.names[branch], `branch ${branch + 1}`],
    ends: [grid.from[branch], grid.to[branch]], path: () => linesOf([branch]), about: () => aboutBranch(branch),
  })),
];

function goTo(found) {
  const [start, end] = found.ends.map((bus) => grid.xy[bus]);
  const centre = [0, 1].map((axis) => (start[axis] + end[axis]) / 2);
  const around = Math.max(...extent) * Math.min(4 / Math.sqrt(buses.length), 0.6);
  map.call(zoom.transform, fitting(centre, [0, 1].map((axis) => Math.max(around, 1.4 * Math.abs(start[axis] - end[axis])))));
  markLayer.attr("d", found.path());
  showTip(found.about(), view.apply(centre));
  isFound = true;
  byId("matches").replaceChildren();
}

/** Exact names and numbers come first. */
function matches() {
  const wanted = byId("search").value.trim().toLowerCase();
  if (!wanted) return [];
  const isExact = (item) => item.keys.some((key) => key.toLowerCase() === wanted);
  const partly = findable.filter((item) => !isExact(item) && item.title.toLowerCase().includes(wanted));
  return [...findable.filter(isExact), ...partly].slice(0, MOST_MATCHES);
}

byId("search").addEventListener("input", () => {
  const buttons = matches().map((found) =>
    Object.assign(document.createElement("button"), { textContent: found.title, onclick: () => goTo(found) }));
  markLayer.attr("d", null);
  byId("matches").replaceChildren(...(buttons.length || !byId("search").value ? buttons : ["Nothing has that name."]));
});
byId("search").addEventListener("keydown", ({ key }) => {
  if (key === "Enter") matches().slice(0, 1).forEach(goTo);
});
