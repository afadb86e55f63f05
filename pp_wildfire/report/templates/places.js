// What is on the map: each thing's key, name and place, and the words on it.
const net = JSON.parse(document.getElementById("net").textContent);
for (const table of [net, net.bus, net.line, net.load, net.switch, net.routes]) for (const [name, column] of Object.entries(table)) {
  let sum = 0;
  if (column?.differences) table[name] = column.differences.map(each => sum += each);
}
const { bus, line, load, switch: device } = net;
const range = list => [...list.keys()];
const append = (map, key, value) => (map.get(key) ?? map.set(key, []).get(key)).push(value);

function boxOf(points) {
  const low = [Infinity, Infinity], high = [-Infinity, -Infinity];
  for (const point of points) for (let k = 0; k < 2; k++) {
    low[k] = Math.min(low[k], point[k]);
    high[k] = Math.max(high[k], point[k]);
  }
  return [low, high];
}
const routes = net.routes.steps.map((steps, k) => {
  const points = [];
  for (let j = 0, x = 0, y = 0; j < steps.length; j += 2) points.push([x += steps[j], y += steps[j + 1]]);
  return { line: net.routes.line[k], points, box: boxOf(points) };
});
const routesOf = new Map(), things = new Map();
for (const route of routes) append(routesOf, route.line, route);
const busPoint = i => [bus.x[i], bus.y[i]];
const distance = (a, b) => Math.sqrt((a[0] - b[0]) ** 2 + (a[1] - b[1]) ** 2);
const between = (a, b, share) => [a[0] + share * (b[0] - a[0]), a[1] + share * (b[1] - a[1])];
const pointsOf = i => (routesOf.get(i) ?? []).flatMap(route => route.points);

function middle(i) {
  const points = routesOf.get(i)?.[0].points ?? [busPoint(line.from[i])], half = (points.length - 1) / 2;
  return between(points[Math.floor(half)], points[Math.ceil(half)], 0.5);
}

function add(kind, table, id, name, i, point) {
  const key = `${table} ${id}`, thing = { kind, key, name: name || key, i, point };
  things.set(key, thing);
  return thing;
}
const switches = device.id.map((id, i) => add("switch", "switch", id, device.name[i], i, busPoint(device.bus[i])));
const lines = line.id.map((id, i) => add("line", "line", id, line.name[i], i, middle(i)));
const buses = bus.id.map((id, i) => add("bus", "bus", id, bus.name[i], i, busPoint(i)));
const loads = load.id.map((id, i) => add("load", load.table[i], id, load.name[i], i, busPoint(load.bus[i])));
for (const [table, id, name, at] of net.others) if (table !== "switch") add("other", table, id, name, at, busPoint(at));
line.zone.forEach((zone, i) => zone && !things.has(`zone ${zone}`) && add("zone", "zone", zone, "", zone, lines[i].point));
const sources = buses.filter(({ i }) => bus.source[i]);
const customers = () => loads.filter(({ i }) => load.off[i] || load.waits[i] || load.shed[i] > 1e-9);
const linesOf = ({ kind, i }) => kind === "line" ? [i] : kind === "zone" ? range(line.zone).filter(k => line.zone[k] === i) : [];

// The direction in which a switch's line leaves its bus.
function heading({ kind, i, point }) {
  const points = kind === "switch" ? routesOf.get(device.line[i])?.[0].points : null;
  if (!points) return [0, 0];
  const [end, next] = distance(points[0], point) > distance(points.at(-1), point) ? [points.at(-1), points.at(-2)] : points;
  const length = distance(end, next) || 1;
  return [(next[0] - end[0]) / length, (next[1] - end[1]) / length];
}

function lineState(when, i) {
  const { level, closed, mw, percent } = line[when];
  if (level[i] < 0) return `${when}: ${level[i] === -2 ? "dead" : "not assessed"}`;
  return `${when}: ${closed[i] ? `${mw[i]} MW` : "open but live"}, fails with ${percent[i]} %`;
}

function lineNow(i) {
  const level = line.after.level[i];
  if (level === -2) return "dead at this time";
  return `${line.after.closed[i] ? "live" : "open but live"} at this time${level < 0 ? "" : `, chance of failure ${net.levels[level]}`}`;
}

// A name may stand for several lines, of which only some are dead.
function otherParts(i) {
  const live = range(line.id).filter(k => line.name[k] === line.name[i] && line.after.level[k] !== -2);
  const km = live.reduce((sum, k) => sum + line.km[k], 0);
  return line.name[i] && line.after.level[i] === -2 && live.length > 0 && `Only this part is dead: ${km.toFixed(2)} km of the same name stay LIVE.`;
}

// For each kind of thing: sentences on it, and the things that it is tied to.
const position = closed => closed ? "closed" : "open";
const about = {
  switch: i => [[net.times ? `${position(device.after[i])} at this time` : `${position(device.before[i])} before, ${position(device.after[i])} after`], [buses[device.bus[i]], lines[device.line[i]]]],
  line: i => [[
    ...net.times ? [`${line.km[i]} km`, lineNow(i)] : [
      `${line.km[i]} km, beta ${line.beta[i]} per MW${line.gust[i] == null ? "" : ` at a gust of ${line.gust[i]} m/s`}`,
      lineState("before", i), lineState("after", i),
    ], otherParts(i),
    line.island[i] > 0 && "LIVE in an island",
    line.after.cover[i] > 0 && `covered by fast trip at ${net.fastTripNames[line.after.cover[i] - 1]}`,
  ], [buses[line.from[i]], buses[line.to[i]], things.get(net.fastTrips[line.after.cover[i] - 1]), ...switches.filter(each => device.line[each.i] === i), things.get(`zone ${line.zone[i]}`)]],
  bus: i => [[
    bus.source[i] && "source",
    net.times ? `${bus.supplied[i] ? "supplied" : "no supply"} at this time` : `after: ${!bus.supplied[i] ? "no supply" : bus.permille[i] ? `${(bus.permille[i] / 1000).toFixed(3)} pu in AC${net.byPhase ? ", as the mean of its phases" : ""}` : "supplied"}`,
  ], [...switches.filter(each => device.bus[each.i] === i), ...loads.filter(each => load.bus[each.i] === i)]],
  load: i => [[
    !net.times && `${load.mw[i]} MW`,
    load.waits[i] && "a step interrupts it",
    net.times ? `${load.off[i] ? "off" : "supplied"} at this time` : load.off[i] ? "after: off" : `after: a failure cuts it off with ${load.percent[i]} % at worst`,
    !load.off[i] && load.shed[i] > 1e-9 && `must be reduced by ${load.shed[i]} MW`,
  ], [buses[load.bus[i]]]],
  zone: () => [["a protection zone, after the plan"], []],
  other: () => [[], []],
};

function coordinates([x, y]) {
  const [lon, lat, east, north] = net.lonLat;
  return `${(lat + y * north).toFixed(5)}, ${((lon + x * east + 540) % 360 - 180).toFixed(5)}`;
}

// The name as it is typed comes first, then an index. Spaces and marks count only for those two.
const plain = words => (/[^ -~]/.test(words) ? words.normalize("NFKD").replace(/\p{M}/gu, "") : words).toLowerCase().trim();
const MARKS = /[^\p{L}\p{N}]+/gu, OPENDSS_CLASS = /^(line|load|transformer|bus|switch|fuse|recloser|relay|swtcontrol|generator|pvsystem|storage)\./;
function search(words) {
  const typed = plain(words), bare = typed.replace(OPENDSS_CLASS, ""), squeezed = bare.replace(MARKS, "");
  const pieces = bare.split(MARKS), ranks = [[], [], [], [], [], []];
  for (const thing of typed ? things.values() : []) {
    const name = thing.plain ??= plain(thing.name), short = thing.short ??= name.replace(MARKS, "");
    const tests = [name === typed, name === bare || (squeezed && short === squeezed), thing.key.replace(MARKS, "") === squeezed,
      squeezed && short.startsWith(squeezed), name.includes(typed) || (squeezed && short.includes(squeezed)), squeezed && pieces.every(each => name.includes(each))];
    ranks[tests.findIndex(Boolean)]?.push(thing);
  }
  return ranks.flat();
}

// The nearest point on any line, as its distance, its line and the point.
function nearestLine(at, reach) {
  let best = [reach];
  for (const { line, points, box: [low, high] } of routes) {
    if (at[0] < low[0] - reach || at[0] > high[0] + reach || at[1] < low[1] - reach || at[1] > high[1] + reach) continue;
    for (let k = 1; k < points.length; k++) {
      const a = points[k - 1], b = points[k], dx = b[0] - a[0], dy = b[1] - a[1];
      const share = ((at[0] - a[0]) * dx + (at[1] - a[1]) * dy) / (dx * dx + dy * dy || 1);
      const point = between(a, b, Math.min(Math.max(share, 0), 1));
      if (distance(point, at) < best[0]) best = [distance(point, at), lines[line], point];
    }
  }
  return best;
}
