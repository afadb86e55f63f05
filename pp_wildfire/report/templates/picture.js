// One view of the net as an SVG, for the screen and for paper. All that looks alike is one path,
// which keeps a large net quick. Users' names enter only as text nodes.
const MOST_NAMED = 120, CELL = 6;
const DOT = "h.1";  // a PDF drops a square cap that has no length

function svgElement(tag, attributes, ...children) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

class Picture {
  // The box is in the net's units, and the scale in pixels for each. Only `margin` is off screen.
  constructor(box, scale, shown, margin = [0, 0]) {
    Object.assign(this, { box, scale, shown, margin, taken: new Set(), targets: [], paths: new Map() });
    this.size = [(box[2] - box[0]) * scale, (box[3] - box[1]) * scale];
    const transform = `scale(${scale} ${-scale}) translate(${-box[0]} ${-box[3]})`;
    this.svg = svgElement("svg", { class: "net", viewBox: `0 0 ${this.size.join(" ")}` }, svgElement("use", { href: "#areas", transform }));
    this.drawLines();
    this.drawMarks();
    const pins = this.drawSteps();
    if (shown.names) this.drawNames(pins);
  }

  pixel(point) { return [(point[0] - this.box[0]) * this.scale, (this.box[3] - point[1]) * this.scale]; }
  point([x, y]) { return [this.box[0] + x / this.scale, this.box[3] - y / this.scale]; }
  meets(low, high) { return high[0] >= this.box[0] && low[0] <= this.box[2] && high[1] >= this.box[1] && low[1] <= this.box[3]; }
  inView(list) { return list.filter(({ point }) => this.meets(point, point)); }
  static move(pixels) { return "M" + pixels.map(at => `${Math.round(at[0] * 4) / 4} ${Math.round(at[1] * 4) / 4}`).join(" "); }

  stroke(kind, points) {
    const pixels = [];
    for (const point of points) {
      const at = this.pixel(point), last = pixels.at(-1);  // a point next to the last adds only work
      if (!last || point === points.at(-1) || Math.abs(at[0] - last[0]) + Math.abs(at[1] - last[1]) > 3) pixels.push(at);
    }
    append(this.paths, kind, Picture.move(pixels));
  }

  flush(order = [...this.paths.keys()]) {
    for (const kind of order) this.svg.append(svgElement("path", { class: kind, d: this.paths.get(kind).join("") }));
    this.paths.clear();
  }

  drawLines() {
    const { view, chosen } = this.shown, { level, closed, cover } = line[view === "before" ? "before" : "after"];
    const cut = new Set(view === "before" ? [] : net.dead), picked = new Set(chosen ? linesOf(chosen) : []);
    for (const { line: i, points, box } of routes) {
      if (!this.meets(...box)) continue;
      const color = view !== "zones" ? `r${level[i]}` : line.zone[i] ? `z${line.zone[i] % 6}` : "no-zone";
      this.stroke(`line ${color}${closed[i] ? "" : " open"}`, points);
      if (cover[i] && view !== "zones") this.stroke(`cover c${cover[i] % 3}`, points);
      if (line.island[i] && view === "after") this.stroke("island", points);
      if (cut.has(i)) this.stroke("cut", points);
      if (picked.has(i)) this.stroke("chosen", points);
    }
    net.links[0].forEach((from, k) => {
      const ends = [from, net.links[1][k]].map(busPoint);
      if (this.meets(...boxOf(ends))) this.stroke("link", ends);
    });
    this.flush([...this.paths.keys()].sort());  // halos lie lowest, and the likeliest failures on top
  }

  // Claims a rectangle of pixels. Unless forced, only if it is free and on the screen.
  claim([x, y], width, height, forced = false) {
    const cells = [], [side, top] = this.margin;
    if (!forced && (x < side || y < top || x + width > this.size[0] - side || y + height > this.size[1] - top)) return false;
    for (let i = Math.round(x / CELL); i < (x + width) / CELL; i++)
      for (let j = Math.round(y / CELL); j < (y + height) / CELL; j++) cells.push(i * 4096 + j);
    if (!forced && cells.some(cell => this.taken.has(cell))) return false;
    cells.forEach(cell => this.taken.add(cell));
    return true;
  }

  mark(kind, shape, thing, at = this.pixel(thing.point)) {
    append(this.paths, kind, Picture.move([at]) + shape);
    this.targets.push({ thing, point: this.point(at) });
  }

  // A switch is at its bus. Its symbol is a few pixels along its line, apart from the others there.
  symbolOf(thing) {
    const [x, y] = this.pixel(thing.point), [east, north] = thing.heading ??= heading(thing);
    return [x + 9 * east, y - 9 * north];
  }

  drawMarks() {
    const { view, chosen } = this.shown, closed = device[view === "before" ? "before" : "after"], drawn = new Set();
    if (chosen && !linesOf(chosen).length) append(this.paths, "chosen", Picture.move([this.shown.switches ? this.symbolOf(chosen) : this.pixel(chosen.point)]) + "m-7 0a7 7 0 1 0 0-.01");
    // Where thousands are in view, closed ones that would cover each other are drawn once.
    const inView = this.shown.switches ? this.inView(switches) : [];
    for (const thing of inView) {
      const at = this.symbolOf(thing), cell = (at[0] >> 3) * 4096 + (at[1] >> 3);
      if (drawn.size < drawn.add(cell).size || !closed[thing.i] || inView.length < 3000) this.mark("switch", DOT, thing, at);
      if (!closed[thing.i]) append(this.paths, "switch gap", Picture.move([at]) + DOT);
    }
    if (view !== "before") {
      for (const thing of this.inView(customers())) this.mark("customer", "m-5 4l5-9 5 9z", thing);
      for (const [key, ...point] of net.isolation) this.mark("isolation", "m-7 0l7-7 7 7-7 7z", things.get(key), this.pixel(point));
    }
    for (const thing of this.inView(sources)) {
      this.mark("source", DOT, thing);
      this.claim(this.pixel(thing.point).map(each => each - 6), 12, 12, true);
    }
    this.flush();
  }

  // A dot at each switch, and its number in the nearest free place. Where none is, the dot must do.
  drawSteps() {
    const pins = [], steps = net.steps.map(([key, x, y, action, number]) => ({ thing: things.get(key), point: [x, y], action, number: `${number}` }));
    for (const { point } of this.inView(steps)) this.claim(this.pixel(point).map(each => each - 4), 8, 8, true);
    for (const { thing, point, action, number } of this.inView(steps)) {
      const at = this.pixel(point), width = Math.max(20, 8 * number.length + 6), [east, north] = heading(thing);
      const turn = Math.atan2(-north, east) + Math.PI / 4;
      const spots = [24, 44, 64].flatMap(far => [0, -2, 1, -3, 2, 4, 3, -1].map(k => [at[0] + far * Math.cos(turn + k * Math.PI / 4), at[1] + far * Math.sin(turn + k * Math.PI / 4)]));
      const spot = spots.find(([x, y]) => this.claim([x - width / 2 - 2, y - 12], width + 4, 24));
      this.mark("dot", DOT, thing, at);
      if (!spot) continue;
      append(this.paths, "leader", Picture.move([at, spot]));
      this.targets.push({ thing, point: this.point(spot), place: point });
      pins.push({ thing, spot, width, action, number });
    }
    this.flush();
    for (const { spot: [x, y], width, action, number } of pins) this.svg.append(
      svgElement("rect", { class: `pin ${action}`, x: x - width / 2, y: y - 10, width, height: 20, rx: ["close", "start"].includes(action) ? 10 : 0 }),
      svgElement("text", { class: "number", x, y }, number));
    return pins;
  }

  label({ name }, [x, y], gap, kind = "") {
    const words = name.length > 32 ? `${name.slice(0, 31)}…` : name, width = 6.4 * words.length;
    const spots = [[x + gap, y], [x - gap - width, y], [x - width / 2, y - gap - 6], [x - width / 2, y + gap + 6]];
    const spot = spots.find(([left, middle]) => this.claim([left, middle - 6], width, 12));
    if (spot) this.svg.append(svgElement("text", { class: kind, x: spot[0] + width / 2, y: spot[1], "text-anchor": "middle" }, words));
  }

  // The most needed first. A kind is named once few enough of it are in view.
  drawNames(pins) {
    const few = list => (list = this.inView(list)).length <= MOST_NAMED * this.size[0] * this.size[1] / 1.5e6 ? list : [];
    const word = ({ name, point }) => `${name} ${point}`;  // a load often has its bus's name
    const named = new Set(pins.map(pin => word(pin.thing))), after = this.shown.view !== "before";
    const name = (list, kind, at = thing => this.pixel(thing.point)) => {
      for (const thing of list) if (named.size < named.add(word(thing)).size) this.label(thing, at(thing), 11, kind);
    };
    for (const { thing, spot, width } of pins.length <= 40 ? pins : []) this.label(thing, spot, width / 2 + 8, "strong");
    const symbols = few(this.shown.switches ? switches : []);
    for (const thing of symbols) this.claim(this.symbolOf(thing).map(each => each - 3), 6, 6, true);
    name(few(sources), "strong");
    name(few(after ? net.isolation.map(([key]) => things.get(key)) : []), "strong");
    name(few(after ? customers() : []), "");
    name(symbols, "", thing => this.symbolOf(thing));
    const near = few(buses);
    for (const thing of near) this.mark("link", "m-1.5 0a1.5 1.5 0 1 0 0-.01", thing);
    this.flush();
    name(near, "");
  }

  // What lies within so many pixels. Marks win over lines, and lines over fire areas.
  nearest(at, pixels) {
    let best = [Math.min(pixels, 12) / this.scale];
    for (const { thing, point, place } of this.targets) if (distance(point, at) <= best[0]) best = [distance(point, at), thing, place ?? point];
    const [, thing, point] = best[1] ? best : nearestLine(at, pixels / this.scale);
    return { thing, point };
  }
}
