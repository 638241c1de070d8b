// A one-line diagram. It is drawn in pixels, so that text keeps its size and zooming in makes room for more of it.

import { money, number, shape, short, update } from "./elements.js";

// The typical length of a line, in rem, from which buses show their ids, then their prices, and everything its numbers.
const ROOM_FOR_IDS = 1.5;
const ROOM_FOR_PRICES = 3;
const ROOM_FOR_NUMBERS = 5.3;
const RADIUS_FOR_IDS = 5; // pixels
const CLICK = 4; // pixels that a click may slip

const step = (from, angle, length) => ({ x: from.x + length * Math.cos(angle), y: from.y + length * Math.sin(angle) });
const between = (from, to) => ({ x: to.x - from.x, y: to.y - from.y });
const bearing = (from, to) => Math.atan2(to.y - from.y, to.x - from.x);
const at = (point) => `${point.x.toFixed(1)} ${point.y.toFixed(1)}`;
const total = (values, rows) => (values && rows.some((row) => values[row] != null) ? rows.reduce((sum, row) => sum + values[row], 0) : null);

// What the diagrams share: where the buses are, and which part is in view.
export class Scene {
  zoom = 1;
  centre = { x: 0.5, y: 0.5 };

  constructor(network, onChange) {
    Object.assign(this, { network, onChange });
    const extent = (points, axis) => {
      const values = points.map((point) => point[axis]).sort((a, b) => a - b);
      return { middle: (values[0] + values.at(-1)) / 2, size: values.at(-1) - values[0] };
    };
    const drawn = [...network.buses, ...network.branches.flatMap((branch) => branch.corners)];
    const longest = Math.max(extent(drawn, "x").size, extent(drawn, "y").size) || 1;
    const [across, up] = ["x", "y"].map((axis) => {
      const { middle, size } = extent(drawn, axis);
      // Buses in one row are not stretched to fill the picture.
      const scale = extent(network.buses, axis).size > 1e-6 ? size : longest;
      return (point) => 0.5 + (point[axis] - middle) / scale;
    });
    const placeOf = (point) => ({ x: across(point), y: 1 - up(point) });
    this.places = network.buses.map(placeOf);
    const clearance = network.clearance ?? longest;
    this.clearance = { x: across({ x: clearance }) - across({ x: 0 }), y: up({ y: clearance }) - up({ y: 0 }) };
    // A corner is kept as shares of its line, along it and to its side, so that it follows a bus that is dragged.
    this.bends = network.branches.map(({ from, to, corners }) => {
      const span = between(this.places[from], this.places[to]);
      const square = span.x ** 2 + span.y ** 2 || 1;
      const offsets = corners.map((corner) => between(this.places[from], placeOf(corner)));
      return offsets.map(({ x, y }) => ({ along: (x * span.x + y * span.y) / square, aside: (y * span.x - x * span.y) / square }));
    });
    const rowsAt = (table) => {
      const rows = network.buses.map(() => []);
      table.forEach((each, row) => rows[each.bus].push(row));
      return rows;
    };
    [this.generatorsAt, this.storesAt] = [rowsAt(network.generators), rowsAt(network.storage)];
  }

  cornersOf(row) {
    const { from, to } = this.network.branches[row];
    const [start, span] = [this.places[from], between(this.places[from], this.places[to])];
    return this.bends[row].map(({ along, aside }) => ({ x: start.x + along * span.x - aside * span.y, y: start.y + along * span.y + aside * span.x }));
  }

  zoomBy(factor, about = this.centre) {
    const zoom = Math.min(Math.max(this.zoom * factor, 1), 200);
    const toward = (axis) => about[axis] + ((this.centre[axis] - about[axis]) * this.zoom) / zoom;
    Object.assign(this, { centre: zoom === 1 ? { x: 0.5, y: 0.5 } : { x: toward("x"), y: toward("y") }, zoom });
    this.onChange();
  }

  moveBy(x, y) {
    this.centre = { x: this.centre.x + x, y: this.centre.y + y };
    this.onChange();
  }
}

export class Diagram {
  constructor(svg, scene, { onBranch, onBus }) {
    Object.assign(this, { svg, scene });
    const group = (name, data, parts) => {
      const made = Object.fromEntries(parts.map(([tag, name]) => [name, shape(tag, { class: name })]));
      return { ...made, root: shape("g", { class: name, ...data }, ...Object.values(made)) };
    };
    this.branches = scene.network.branches.map((branch) =>
      group("branch", { "data-branch": branch.key }, [["title", "tip"], ["path", "reach"], ["path", "wire"], ["path", "arrow"]]),
    );
    this.buses = scene.network.buses.map((_, row) =>
      group("bus", { "data-bus": row }, [["title", "tip"], ["path", "generator"], ["path", "store"], ["path", "load"], ["rect", "body"], ["text", "id"]]),
    );
    this.tips = new Map(); // Each is worded when the pointer comes to it.
    this.labels = shape("g", { class: "labels" });
    for (const part of [...this.branches, ...this.buses]) svg.append(part.root);
    svg.append(this.labels);
    this.#listen(onBranch, onBus);
  }

  // `now` holds the columns of one period, and `largestFlow` gets the widest line.
  draw(now, scale, largestFlow) {
    const { scene } = this;
    const { width, height } = this.svg.getBoundingClientRect();
    if (!width) return;
    const rem = parseFloat(getComputedStyle(document.documentElement).fontSize);
    const count = scene.places.length;
    const margin = count <= 4 ? [7, 4] : count <= 16 ? [4.5, 2.8] : count <= 60 ? [2.2, 2.1] : [1.6, 1.4];
    this.size = { x: Math.max(width - 2 * margin[0] * rem, rem) * scene.zoom, y: Math.max(height - 2 * margin[1] * rem, rem) * scene.zoom };
    const toPixels = ({ x, y }) => ({
      x: width / 2 + (x - scene.centre.x) * this.size.x,
      y: height / 2 + (y - scene.centre.y) * this.size.y,
    });
    const points = scene.places.map(toPixels);
    const lengths = scene.network.branches.map(({ from, to }) => Math.hypot(points[from].x - points[to].x, points[from].y - points[to].y));
    const room = (lengths.sort((a, b) => a - b)[lengths.length >> 1] ?? 10 * rem) / rem;
    const fullRadius = rem * Math.min(Math.max(0.2 * room, room >= ROOM_FOR_IDS ? 0.5 : 0.14), room > 9 ? 1 : 0.75);
    // A larger bus would cover the lines that pass it.
    const radius = Math.min(fullRadius, scene.clearance.x * this.size.x, scene.clearance.y * this.size.y);
    const font = rem * (room > 9 ? 1.05 : room > 5.5 ? 0.88 : 0.78);
    this.view = { now, points, toPixels, radius, font, width, height, hasIds: room >= ROOM_FOR_IDS && radius >= RADIUS_FOR_IDS, hasPrices: room >= ROOM_FOR_PRICES };
    this.view.hasNumbers = room >= ROOM_FOR_NUMBERS || count <= 14;
    this.view.hasPrices ||= this.view.hasNumbers;
    [this.wanted, this.taken] = [[], []];
    const directions = points.map(() => []);
    scene.network.branches.forEach((branch, row) => this.#drawBranch(branch, row, largestFlow, directions));
    scene.network.buses.forEach((bus, row) => this.#drawBus(bus, row, scale, directions[row]));
    this.labels.replaceChildren(...this.wanted.sort((a, b) => a.rank - b.rank).flatMap((label) => this.#placed(label)));
  }

  #drawBranch(branch, row, largestFlow, directions) {
    const { now, points, radius, font, hasPrices, hasNumbers } = this.view;
    const [start, end, parts] = [points[branch.from], points[branch.to], this.branches[row]];
    const [flow, loss, binds, isOut] = [now.flow?.[row], now.loss?.[row], now.binds?.[row], now.in_service?.[row] === 0];
    const [first, second] = this.scene.cornersOf(row).map(this.view.toPixels);
    const along = bearing(first, second);
    const middle = { x: (first.x + second.x) / 2, y: (first.y + second.y) / 2 };
    const bend = Math.round(Math.cos(along) * (middle.y - (start.y + end.y) / 2) - Math.sin(along) * (middle.x - (start.x + end.x) / 2));
    directions[branch.from].push(bearing(start, first));
    directions[branch.to].push(bearing(end, second));

    const thickness = Math.max(radius * (0.1 + 0.3 * (Math.abs(flow ?? 0) / largestFlow || 0)), binds ? 3 : 1);
    const path = `M${[start, first, second, end].map(at).join("L")}`;
    update(parts.root, { class: `branch ${branch.noun}${binds ? " binds" : ""}${isOut ? " out" : ""}` });
    for (const part of [parts.wire, parts.reach]) update(part, { d: path });
    update(parts.wire, { "stroke-width": thickness.toFixed(1) });
    const head = Math.round(Math.max(0.3 * radius + 0.9 * thickness, binds || isOut ? 7 : 0));
    const heading = flow < 0 ? along + Math.PI : along;
    const polygon = (...corners) => `M${corners.map(([x, y]) => at(step(step(middle, heading, x * head), heading + Math.PI / 2, y * head))).join("L")}Z`;
    const arrow = Math.abs(flow) > 1e-5 * largestFlow ? polygon([1, 0], [-0.8, 0.8], [-0.8, -0.8]) : "";
    const bar = binds ? polygon([1, 1.2], [1.4, 1.2], [1.4, -1.2], [1, -1.2]) : "";
    update(parts.arrow, { d: isOut ? polygon([-1, -1], [1, 1]) + polygon([-1, 1], [1, -1]) : arrow + bar });

    const rating = () => (now.rating?.[row] == null ? "" : `, rating ${short(now.rating[row])} MW`);
    const state = () => (flow == null ? "" : `: flow ${number(flow, 2)} MW, loss ${number(loss, 3)} MW${rating()}`);
    this.tips.set(parts.root, () => `${branch.noun} ${branch.id}${isOut ? " is out" : state()}`);
    if (!hasPrices) return;
    this.taken.push({ ...middle, width: 2 * head, height: 2 * head });
    if (flow == null || isOut || !(hasNumbers || binds)) return;
    const lines = [[binds ? `${short(Math.abs(flow))} at limit` : short(Math.abs(flow)), binds ? "flow binds" : "flow"]];
    if (Math.abs(loss) >= 5e-5) lines.push([`loss ${short(loss)}`, "loss"]);
    // First on the side that faces away from the middle of the picture.
    const across = along + Math.PI / 2;
    const outward = bend || Math.cos(across) * (middle.x - this.view.width / 2) + Math.sin(across) * (middle.y - this.view.height / 2);
    const angles = outward > 0 ? [across, across + Math.PI] : [across + Math.PI, across];
    this.wanted.push({ lines, from: middle, gap: head * (binds ? 1.3 : 0.9), angles, size: 0.92 * font, rank: binds ? 0 : 3, owner: branch.key });
  }

  #drawBus(bus, row, scale, directions) {
    const { now, points, radius, font, hasIds, hasPrices, hasNumbers } = this.view;
    const [point, parts, price, demand] = [points[row], this.buses[row], now.price?.[row], now.demand?.[row]];
    const [generators, stores] = [this.scene.generatorsAt[row], this.scene.storesAt[row]];
    const [output, discharge, level] = [total(now.output, generators), total(now.discharge, stores), total(now.level, stores)];
    const { fill, ink } = scale.look(price);
    const isInside = bus.id.length <= 3;
    update(parts.root, { class: price < -1e-6 ? "bus negative" : "bus" });
    const body = { x: point.x - radius, y: point.y - radius, width: 2 * radius, height: 2 * radius, rx: price < -1e-6 ? 0 : radius, fill };
    const id = { x: point.x, y: point.y, fill: ink, "font-size": radius * (bus.id.length > 2 ? 0.9 : 1.15) };
    update(parts.body, body);
    update(parts.id, { ...id, text: hasIds && isInside ? bus.id : "" });
    if (hasPrices) this.taken.push({ ...point, width: 2 * radius, height: 2 * radius });

    const label = (lines, from, gap, angle, rank) => {
      const angles = [0, 1, -1, 2, -2, 3, -3, 4].map((turn) => angle + (turn * Math.PI) / 4);
      if (hasPrices && lines.length) this.wanted.push({ lines, from, gap, angles, size: font, rank, owner: `bus:${row}` });
    };
    const attach = (part, isThere, outline, lines) => {
      if (!isThere) return update(part, { d: "" });
      const [angle, size] = [freeDirection(directions), 0.5 * radius];
      const centre = step(point, angle, 2 * radius);
      update(part, { d: `M${at(step(point, angle, radius))}L${at(step(centre, angle, -size))}${outline(centre, size, angle)}` });
      if (hasPrices) this.taken.push({ ...centre, width: 2 * size, height: 2 * size });
      if (hasNumbers) label(lines, centre, size, angle, 2);
    };
    attach(parts.generator, generators.length, generatorOutline, output == null ? [] : [[short(output), "generation"]]);
    parts.generator.classList.toggle("runs", output > 1e-4);
    attach(parts.load, demand, loadOutline, [[short(demand), "demand"]]);
    const storing = `${discharge < -1e-4 ? "takes" : "gives"} ${short(Math.abs(discharge))}`;
    attach(parts.store, stores.length, storeOutline, level == null ? [] : [[storing, "generation"], [`${short(level)} MWh`, "loss"]]);
    const name = isInside ? [] : [[bus.id.length > 16 ? `${bus.id.slice(0, 15)}…` : bus.id, "name"]];
    const priced = price == null ? [] : [[`$${money(price)}`.replace("$−", "−$"), price < -1e-6 ? "price negative" : "price"]];
    label([...name, ...priced], point, radius, freeDirection(directions), 1);

    const facts = () => [price != null && `price ${number(price, 3)} $/MWh`, demand && `demand ${number(demand, 2)} MW`, output != null && `generation ${number(output, 2)} MW`];
    this.tips.set(parts.root, () => [`bus ${bus.id}`, ...facts().filter(Boolean)].join(", "));
  }

  // In the first of its directions where it covers nothing. A label with no such place is left out.
  #placed({ lines, from, gap, angles, size, owner }) {
    const { width, height } = this.view;
    const box = { width: 0.62 * size * Math.max(...lines.map(([text]) => text.length)), height: 1.1 * size * lines.length };
    const isFree = ({ x, y }) =>
      Math.abs(x - width / 2) < (width - box.width) / 2 &&
      Math.abs(y - height / 2) < (height - box.height) / 2 &&
      this.taken.every((other) => Math.abs(x - other.x) > (box.width + other.width) / 2 - 3 || Math.abs(y - other.y) > (box.height + other.height) / 2 - 3);
    const reach = (angle) => gap + 2 + (Math.abs(Math.cos(angle)) * box.width + Math.abs(Math.sin(angle)) * box.height) / 2;
    const centre = angles.map((angle) => step(from, angle, reach(angle))).find(isFree);
    if (!centre) return lines.length > 1 ? this.#placed({ lines: lines.slice(0, -1), from, gap, angles, size, owner }) : [];
    this.taken.push({ ...centre, ...box });
    return lines.map(([text, kind], place) =>
      shape("text", { x: centre.x, y: centre.y + 1.1 * size * (place - (lines.length - 1) / 2), class: kind, "font-size": size, "data-of": owner }, text),
    );
  }

  #listen(onBranch, onBus) {
    const { svg, scene } = this;
    let grip = null;
    svg.addEventListener("pointerdown", (event) => {
      if (event.button) return;
      grip = { ...event.target.closest("g")?.dataset, x: event.x, y: event.y, hasMoved: false };
      svg.setPointerCapture(event.pointerId);
    });
    svg.addEventListener("pointermove", (event) => {
      const under = event.target.closest("g");
      if (this.tips.has(under)) update(under.querySelector("title"), { text: this.tips.get(under)() });
      if (!grip || !(grip.hasMoved ||= Math.hypot(event.x - grip.x, event.y - grip.y) > CLICK)) return;
      const [x, y] = [(event.x - grip.x) / this.size.x, (event.y - grip.y) / this.size.y];
      Object.assign(grip, { x: event.x, y: event.y });
      if (!grip.bus) return scene.moveBy(-x, -y);
      scene.places[grip.bus] = { x: scene.places[grip.bus].x + x, y: scene.places[grip.bus].y + y };
      scene.onChange();
    });
    svg.addEventListener("pointerup", () => {
      if (grip?.branch && !grip.hasMoved) onBranch(grip.branch);
      if (grip?.bus && !grip.hasMoved) onBus(Number(grip.bus));
      grip = null;
    });
    svg.addEventListener("pointercancel", () => (grip = null));
    svg.addEventListener("wheel", (event) => {
      if (!event.ctrlKey) return; // The wheel alone scrolls the page.
      event.preventDefault();
      const { left, top, width, height } = svg.getBoundingClientRect();
      const about = { x: scene.centre.x + (event.x - left - width / 2) / this.size.x, y: scene.centre.y + (event.y - top - height / 2) / this.size.y };
      scene.zoomBy(event.deltaY < 0 ? 1.2 : 1 / 1.2, about);
    });
    svg.addEventListener("keydown", (event) => {
      const move = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] }[event.key];
      const factor = { "+": 1.5, "=": 1.5, "-": 1 / 1.5 }[event.key];
      if (event.ctrlKey || event.metaKey || !(move || factor)) return;
      event.preventDefault();
      if (move) scene.moveBy(...move.map((part) => (0.15 * part) / scene.zoom));
      else scene.zoomBy(factor);
    });
  }
}

// The middle of the widest gap between the directions that are in use, which it joins.
function freeDirection(directions) {
  const sorted = directions.map((angle) => ((angle % (2 * Math.PI)) + 2 * Math.PI) % (2 * Math.PI)).sort((a, b) => a - b);
  const gaps = sorted.map((angle, place) => (sorted[place + 1] ?? sorted[0] + 2 * Math.PI) - angle);
  const widest = gaps.indexOf(Math.max(...gaps));
  directions.push(sorted.length ? sorted[widest] + gaps[widest] / 2 : Math.PI);
  return directions.at(-1);
}

function generatorOutline({ x, y }, size) {
  const circle = `M${x - size} ${y}a${size} ${size} 0 1 0 ${2 * size} 0a${size} ${size} 0 1 0 ${-2 * size} 0`;
  const wave = `M${x - 0.6 * size} ${y}q${0.3 * size} ${-0.7 * size} ${0.6 * size} 0t${0.6 * size} 0q${-0.3 * size} ${0.7 * size} ${-0.6 * size} 0t${-0.6 * size} 0`;
  return size > 5 ? circle + wave : circle;
}

function loadOutline(centre, size, angle) {
  return `M${[0, 2.5, -2.5].map((turn) => at(step(centre, angle + turn, size))).join("L")}Z`;
}

function storeOutline({ x, y }, size) {
  return `M${x - size} ${y - 0.7 * size}h${2 * size}v${1.4 * size}h${-2 * size}Zm${0.67 * size} 0v${1.4 * size}m${0.67 * size} 0v${-1.4 * size}`;
}
