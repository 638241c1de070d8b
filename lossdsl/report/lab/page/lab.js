// The page of `lossdsl lab`. Its whole state is the texts of the models and the positions of the controls.

import { GRADIENT, priceScale } from "./colours.js";
import { Scene } from "./diagram.js";
import { element, money, prose } from "./elements.js";
import { ask, Side } from "./side.js";
import { Controls, Slider } from "./sliders.js";

const byId = (id) => document.getElementById(id);
const setup = await (await fetch("setup")).json();
const { network } = setup;
const shownSides = () => sides.filter((side) => !side.root.hidden);
let period = 0;
let frame = null;
let waiting = null;

function redraw() {
  frame ??= requestAnimationFrame(() => {
    frame = null;
    // One scale for both models and all periods.
    const column = (name) => shownSides().flatMap((side) => side.result?.columns[name]?.flat() ?? []);
    const scale = priceScale(column("price"));
    const largestFlow = column("flow").reduce((largest, flow) => Math.max(largest, Math.abs(flow)), 0);
    for (const end of ["low", "high"]) byId(end).textContent = scale.isKnown ? money(scale[end]) : "";
    byId("scale").ariaLabel = `Prices from ${byId("low").textContent} to ${byId("high").textContent} $/MWh`;
    for (const side of shownSides()) side.draw(period, scale, largestFlow);
  });
}

// The first answer waits a moment for the second, so that both are drawn together.
function answered() {
  clearTimeout(waiting);
  if (shownSides().some((side) => side.isWaiting)) waiting = setTimeout(redraw, 100);
  else redraw();
}

// Loading the page again loses nothing.
function remember() {
  const state = { texts: sides.map((side) => side.editor.text), positions: controls.positions, both: byId("both").checked };
  sessionStorage.setItem("lab", JSON.stringify({ identity: setup.identity, ...state }));
}

function showSecondModel() {
  sides[1].root.hidden = !byId("both").checked;
  sides[1].result = null;
  sides[1].solve();
  redraw();
}

async function save() {
  const [button, label] = [byId("save"), byId("save").textContent];
  Object.assign(button, { disabled: true, textContent: "Saving…" });
  const reply = await ask("file", shownSides().map((side) => side.editor.text), controls.positions);
  Object.assign(button, { disabled: false, textContent: label }).focus();
  byId("notice").hidden = reply.text != null;
  if (reply.text == null) return byId("notice").replaceChildren(...prose(`Not saved: ${reply.error?.message ?? "another window is saving."}`));
  element("a", { href: URL.createObjectURL(new Blob([reply.text])), download: reply.name }).click();
}

function timeSlider() {
  const slider = new Slider("Period", show);
  const label = element("output");
  function show(place) {
    period = place;
    slider.show({ least: 0, most: network.periods.length - 1, step: 1 }, place);
    label.textContent = slider.range.ariaValueText = `${network.periods[place]} (${place + 1} of ${network.periods.length})`;
    redraw();
  }
  slider.choice.replaceWith(label);
  slider.box.hidden = true;
  slider.root.classList.add("time");
  show(0);
  return slider.root;
}

const scene = new Scene(network, redraw);
const controls = new Controls(byId("controls"), byId("changes"), network.controls, () => sides.forEach((side) => side.solve()));
const clicks = {
  onBranch: (key) => controls.toggle(key),
  onBus: (row) => controls.choose(`demand:${row}`, `offer:${scene.generatorsAt[row][0]}`),
};
const sides = [0, 1].map((place) => new Side(place, { setup, scene, controls, clicks, redraw, answered, remember }));

document.title = `${network.name} · lossdsl lab`;
document.querySelector("h1").textContent = network.name;
document.querySelector("main").append(...sides.map((side) => side.root));
if (network.periods.length) byId("controls").prepend(timeSlider());
byId("ramp").style.background = GRADIENT;
byId("zoom-in").onclick = () => scene.zoomBy(1.5);
byId("zoom-out").onclick = () => scene.zoomBy(1 / 1.5);
byId("fit").onclick = () => scene.zoomBy(0);
byId("both").onchange = showSecondModel;
byId("reset").onclick = () => controls.setAll({});
byId("save").onclick = save;
addEventListener("resize", redraw);

const kept = JSON.parse(sessionStorage.getItem("lab"));
const models = [...setup.given, setup.library.find(([name]) => name === "lossless")];
const state = kept?.identity === setup.identity ? kept : { texts: models.map(([, text]) => text), positions: {}, both: setup.shown === 2 };
sides.forEach((side, place) => side.open(state.texts[place]));
byId("both").checked = state.both;
sides[1].root.hidden = !state.both;
controls.setAll(state.positions);
redraw();
