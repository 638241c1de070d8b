// One scale of prices for all diagrams. It is cividis, which suits the common kinds of colour blindness.

const STOPS = [
  [0, 34, 78], [26, 56, 111], [67, 78, 108], [97, 101, 111], [125, 124, 120],
  [155, 148, 118], [188, 174, 108], [222, 201, 88], [254, 232, 56],
];

export const GRADIENT = `linear-gradient(to right, ${STOPS.map((stop) => `rgb(${stop})`)})`;

export function priceScale(prices) {
  let [low, high] = [Infinity, -Infinity];
  for (const price of prices) if (price != null) [low, high] = [Math.min(low, price), Math.max(high, price)];
  // A solver's last digits must not get colours of their own.
  if (high - low < 1e-4 * Math.max(Math.abs(high), 1)) {
    const margin = 0.01 * Math.max(Math.abs(high), 1);
    [low, high] = [low - margin, high + margin];
  }
  function look(price) {
    if (price == null) return { fill: "#fff", ink: "#111" };
    const place = ((price - low) / (high - low)) * (STOPS.length - 1);
    const below = Math.min(Math.floor(place), STOPS.length - 2);
    const mixed = STOPS[below].map((part, at) => Math.round(part + (place - below) * (STOPS[below + 1][at] - part)));
    return { fill: `rgb(${mixed})`, ink: place < 4 ? "#fff" : "#000" };
  }
  return { low, high, look, isKnown: low <= high };
}
