// The map's handling, and the ways between it and the tables. Leaflet pans and zooms the picture.
const by = id => document.getElementById(id);
const element = (tag, properties, ...children) => {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
};
const link = (words, act) => element("a", { href: "#map", onclick: event => { event.preventDefault(); act(); } }, words);
const latLng = ([x, y]) => L.latLng(y * net.meters, x * net.meters);
const pointAt = ({ lat, lng }) => [lng / net.meters, lat / net.meters];
const shown = { view: "after", switches: false, names: true, chosen: null };
const whole = L.latLngBounds([0, 0], latLng(net.size)), farthest = Math.log2(120 / (Math.max(...net.size, 1) * net.meters));
const calm = matchMedia("(prefers-reduced-motion)").matches;

const map = L.map("map", { crs: L.CRS.Simple, attributionControl: false, zoomSnap: 0, minZoom: farthest, maxZoom: farthest + 13, zoomAnimation: !calm, fadeAnimation: false });
const showWhole = () => map.fitBounds(whole, { padding: [36, 36], animate: false });
showWhole();
if (net.lonLat) L.control.scale().addTo(map);
const sheet = svgElement("svg", { viewBox: "0 0 1 1", preserveAspectRatio: "none", "aria-hidden": true });
const overlay = L.svgOverlay(sheet, whole).addTo(map), tip = L.tooltip({ direction: "top", offset: [0, -8] });
let picture, cameFrom;

function redraw() {
  const bounds = map.getBounds().pad(0.25), box = [...pointAt(bounds.getSouthWest()), ...pointAt(bounds.getNorthEast())];
  const { x, y } = map.getSize();
  picture = new Picture(box, 2 ** map.getZoom() * net.meters, shown, [x / 4, y / 4]);
  sheet.setAttribute("viewBox", picture.svg.getAttribute("viewBox"));
  sheet.replaceChildren(picture.svg);
  overlay.setBounds(bounds);
}
map.on("moveend", redraw);
redraw();

// The page keeps the plain wheel and a single finger, so that it always scrolls.
by("frame").addEventListener("wheel", event => event.ctrlKey || event.metaKey || event.stopPropagation(), true);
by("frame").addEventListener("pointerdown", event => map.dragging[event.pointerType === "touch" ? "disable" : "enable"](), true);

// A jump within the page gets an entry in the history, so that Back returns from it.
const jump = () => window === top && history.pushState(null, "");

function goTo(target) {
  jump();
  target.closest("details")?.setAttribute("open", "");
  document.querySelector(".found")?.classList.remove("found");
  target.closest("tr")?.classList.add("found");
  if (!target.matches("a")) target.tabIndex = -1;
  target.scrollIntoView({ block: target.matches("a") ? "center" : "start" });
  target.focus({ preventScroll: true });
}

const aside = ({ name, key }) => name.toLowerCase() === key ? "" : ` (${key})`;

function describe(thing) {
  const sentences = about[thing.kind](thing.i)[0].filter(Boolean);
  return element("div", {}, element("b", {}, thing.name), aside(thing), ...sentences.map(each => element("div", {}, each)));
}

function choose(thing, point = thing.point) {
  const content = describe(thing), tied = about[thing.kind](thing.i)[1].filter(Boolean).slice(0, 12);
  const mentions = [...document.querySelectorAll(`[data-label] a[data-place="${thing.key}"]`)];
  const rows = new Map(mentions.map(row => [row.closest("[data-label]").dataset.label, row]));
  if (cameFrom?.dataset.place === thing.key) rows.set(cameFrom.closest("[data-label]")?.dataset.label ?? "Verdict", cameFrom);
  if (net.lonLat && !linesOf(thing).length) content.append(element("div", {}, coordinates(thing.point)));
  if (tied.length) content.append(element("p", {}, "Tied to: ", ...tied.flatMap(each => [link(each.name, () => find(each)), " "])));
  if (rows.size) content.append(element("p", {}, "Back to: ", ...[...rows].flatMap(([label, row]) => [link(label, () => goTo(row)), " "])));
  map.closeTooltip(tip).openPopup(content, latLng(point), { maxWidth: Math.min(320, map.getSize().x - 110), offset: [0, -10], autoPanPaddingTopLeft: [50, 5] });
  shown.chosen = thing;
  redraw();
  return content;
}

// All of a line or a zone. Anything else, close enough to tell it from its nearest neighbor.
function find(thing) {
  const own = linesOf(thing), home = { switch: device.bus, load: load.bus }[thing.kind]?.[thing.i] ?? thing.i;
  const around = own.length ? own : range(line.id).filter(i => line.from[i] === home || line.to[i] === home);
  const reaches = around.map(i => pointsOf(i).reduce((far, point) => Math.max(far, distance(point, thing.point)), 0)).sort((a, b) => a - b);
  const reach = (own.length ? reaches.at(-1) : reaches.find(Boolean)) ?? 0;
  const pixels = Math.min(map.getSize().x, map.getSize().y) / (thing.kind === "zone" ? 2.2 : 4);
  jump();
  by("frame").scrollIntoView({ block: "center" });
  map.setView(latLng(thing.point), Math.log2(pixels / (Math.max(reach, Math.max(...net.size) / 2000, 1) * net.meters)), { animate: false });
  // The popup opens above the highest point, so as not to cover what was found.
  const highest = own.flatMap(pointsOf).reduce((a, b) => b[1] > a[1] ? b : a, thing.point);
  Object.assign(choose(thing, highest), { tabIndex: -1, style: "outline: 0" }).focus({ preventScroll: true });
}

function pick(latlng, pixels) {
  const { thing, point } = picture.nearest(pointAt(latlng), pixels);
  return thing && choose(thing, point);
}
map.on("click", event => pick(event.latlng, 22));
map.on("keydown", ({ originalEvent: { key, target } }) => {
  if (key === "Enter" && target === by("map")) pick(map.getCenter(), 200);
  if (key === "Escape") { map.closePopup(); by("map").focus(); }
});
map.on("mousemove", L.Util.throttle(({ latlng, originalEvent }) => {
  const at = pointAt(latlng), { thing } = picture.nearest(at, 14), spot = Object.assign(sheet.createSVGPoint(), { x: at[0], y: at[1] });
  const area = !thing && [...by("areas").children].findLast(path => path.isPointInFill(spot));
  const covered = originalEvent.buttons || originalEvent.target.closest(".leaflet-popup, .leaflet-control") || !by("map").matches(":hover");
  by("map").style.cursor = thing ? "pointer" : "";
  if (covered || !(thing || area) || thing === shown.chosen) map.closeTooltip(tip);
  else map.openTooltip(tip.setLatLng(latlng).setContent(thing ? describe(thing) : element("div", {}, area.dataset.name)));
}, 50));
map.on("mouseout movestart", () => map.closeTooltip(tip));

const views = ["before", "after", "zones"].filter(by);
for (const view of views) by(view).onclick = () => {
  for (const each of views) by(each).setAttribute("aria-pressed", each === view);
  by("when").textContent = shown.view = view;
  by("by-risk").hidden = view === "zones";
  by("by-zone").hidden = view !== "zones";
  redraw();
};
for (const name of ["switches", "names"]) {
  by(name).checked = shown[name];  // Firefox keeps a box's state over a reload
  by(name).onchange = () => {
    shown[name] = by(name).checked;
    by("switch-keys").hidden = !shown.switches;
    redraw();
  };
}
// In a schedule each time lists what has changed since the one before it.
const timed = { island: line.island, level: line.after.level, closed: line.after.closed, cover: line.after.cover, switch: device.after, supplied: bus.supplied, off: load.off, waits: load.waits, shed: load.shed };
function showTime(k) {
  for (const column of Object.values(timed)) column.fill(0);
  for (const { changes } of net.times.slice(0, k + 1)) for (const [name, [at, values]] of Object.entries(changes)) at.forEach((i, j) => timed[name][i] = values[j]);
  const { label, steps, listed } = net.times[k];
  Object.assign(net, { steps }, net.listed[listed]);
  by("clock").value = k;
  by("clock").setAttribute("aria-valuetext", by("moment").textContent = label);
  map.closePopup();
  redraw();
}
if (net.times) {
  by("clock").oninput = () => showTime(+by("clock").value);
  by("earlier").onclick = () => showTime(Math.max(+by("clock").value - 1, 0));
  by("later").onclick = () => showTime(Math.min(+by("clock").value + 1, net.times.length - 1));
  showTime(Math.max(net.times.findIndex(({ steps }) => steps.length), 1));
}
by("reset").onclick = () => { shown.chosen = null; map.closePopup(); showWhole(); };

by("search").oninput = () => {
  const hits = search(by("search").value), more = hits.length - 8;
  const note = more > 0 ? `and ${more} more: type on` : hits.length || !by("search").value.trim() ? "" : "Nothing has that name.";
  const links = hits.slice(0, 8).map(thing => link(thing.name + aside(thing), () => find(thing)));
  by("hits").replaceChildren(...links, ...(note ? [element("p", { className: "small" }, note)] : []));
};
by("search").parentElement.onkeydown = event => {
  const stops = [by("search"), ...by("hits").querySelectorAll("a")], at = stops.indexOf(event.target);
  const way = { ArrowDown: 1, ArrowUp: -1 }[event.key];
  if (way) stops[at + way]?.focus();
  else if (event.key === "Enter" && !at) stops[1]?.click();
  else return;
  event.preventDefault();
};

// Links within the page are followed here, since in a notebook's frame they would load its parent.
document.querySelector("main").addEventListener("click", event => {
  const anchor = event.target.closest("a[href^='#']");
  if (!anchor || event.defaultPrevented) return;
  event.preventDefault();
  const thing = things.get(anchor.dataset.place);
  cameFrom = anchor;
  const time = anchor.closest("[data-time]")?.dataset.time;
  if (thing && time) showTime(+time);
  if (thing) find(thing); else goTo(by(anchor.getAttribute("href").slice(1)));
});

// Paper gets the whole net, with a ruler in place of Leaflet's.
addEventListener("beforeprint", () => {
  const width = 760, scale = Math.min((width - 100) / (net.size[0] || 1), 560 / (net.size[1] || 1));
  const side = (width / scale - net.size[0]) / 2, top = 50 / scale;
  const paper = new Picture([-side, -top, net.size[0] + side, net.size[1] + top], scale, { ...shown, chosen: null });
  const meters = Number((100 / scale * net.meters).toPrecision(1)), y = paper.size[1] - 10;
  if (net.lonLat) paper.svg.append(
    svgElement("path", { class: "ruler", d: `M10 ${y - 4}v4h${meters / net.meters * scale}v-4` }),
    svgElement("text", { x: 14, y: y - 9 }, `${meters < 1000 ? `${meters} m` : `${meters / 1000} km`}, north is up`));
  by("printed").replaceChildren(paper.svg);
});
