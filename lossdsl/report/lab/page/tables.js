// The numbers of a diagram as tables, for what it has no room for, and for a screen reader.

import { element, number } from "./elements.js";

const MOST_ROWS = 1000;

function table(headings, rows) {
  if (!rows.length) return "";
  const line = (cells, tag) => element("tr", {}, ...cells.map((cell, place) => element(place ? tag : "th", {}, cell)));
  const caption = rows.length > MOST_ROWS ? element("caption", {}, `The first ${MOST_ROWS} of ${rows.length}`) : "";
  return element("table", {}, caption, line(headings, "th"), ...rows.slice(0, MOST_ROWS).map((row) => line(row, "td")));
}

export function tables(network, now, named) {
  const cells = (row, ...names) => names.map((name) => number(now[name]?.[row], 3));
  const bus = (row) => network.buses[row].id;
  const state = (row) => (now.in_service?.[row] === 0 ? "out" : now.binds?.[row] ? "at its limit" : "");
  return [
    table(
      ["bus", "price, $/MWh", "energy", "loss", "congestion", "demand, MW"],
      network.buses.map(({ id }, row) => [id, ...cells(row, "price", "energy", "loss_price", "congestion", "demand")]),
    ),
    table(
      ["generator", "bus", "output, MW"],
      network.generators.map((unit, row) => [unit.id, bus(unit.bus), ...cells(row, "output")]),
    ),
    table(
      ["", "from", "to", "flow, MW", "loss, MW", "rating, MW", ""],
      network.branches.map(({ noun, id, from, to }, row) => [`${noun} ${id}`, bus(from), bus(to), ...cells(row, "flow", "loss", "rating"), state(row)]),
    ),
    table(
      ["store", "bus", "discharge less charge, MW", "level, MWh"],
      network.storage.map((store, row) => [store.id, bus(store.bus), ...cells(row, "discharge", "level")]),
    ),
    table(["name", "kind", "value"], named),
  ];
}
