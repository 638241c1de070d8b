// One model: its text, its parameters and equations, and what the server made of it.

import { Diagram } from "./diagram.js";
import { Editor } from "./editor.js";
import { element, fromTemplate, prose } from "./elements.js";
import { rangeAround, Slider } from "./sliders.js";
import { tables } from "./tables.js";

const TYPING = 250; // ms of quiet before a text is read
const BESIDE_EQUATIONS = 40; // characters in a line that leave room for the equations at its side
const SLOW = 600; // ms after which an answer is no longer awaited in silence

export async function ask(worker, texts, positions) {
  const request = { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify({ texts, positions }) };
  try {
    const response = await fetch(`ask/${worker}`, request);
    return response.ok ? await response.json() : { error: { message: await response.text() } };
  } catch {
    return { error: { message: "the lab is no longer running\nCopy your text, and start `lossdsl lab` again." } };
  }
}

export class Side {
  result = null;
  isWaiting = false;
  #asked = 0;
  #isBehind = false; // Something has changed since the last question.
  #parameters = new Map();

  constructor(place, lab) {
    Object.assign(this, { place, lab, root: fromTemplate("side") });
    this.part = (name) => this.root.querySelector(name);
    this.root.ariaLabel = place ? "Second model" : "First model";
    this.editor = new Editor(this.part(".editor"), `Text of the ${this.root.ariaLabel.toLowerCase()}`, () => {
      clearTimeout(this.typing);
      this.root.ariaBusy = "true";
      this.typing = setTimeout(() => this.solve(), TYPING);
    });
    this.diagram = new Diagram(this.part("svg"), lab.scene, lab.clicks);
    this.part("details").addEventListener("toggle", lab.redraw);
    this.part(".status").textContent = "starting…";
    this.#offerModels(lab.setup);
  }

  open(text) {
    this.editor.text = text;
    this.#showParameters({});
    this.part(".model").classList.toggle("wide", text.split("\n").some((line) => line.length > BESIDE_EQUATIONS));
  }

  // One question is out at a time, so a dragged slider is followed as fast as the model is solved.
  async solve() {
    this.lab.remember();
    if (this.root.hidden) return;
    this.#isBehind = this.isWaiting && !this.root.classList.contains("slow");
    if (this.#isBehind) return;
    const [number, text] = [++this.#asked, this.editor.text];
    [this.isWaiting, this.root.ariaBusy] = [true, "true"];
    const timer = setTimeout(() => {
      this.root.classList.add("slow");
      if (this.#isBehind) this.solve();
    }, SLOW);
    const reply = await ask(this.place, [text], this.lab.controls.positions);
    clearTimeout(timer);
    if (number !== this.#asked) return;
    this.isWaiting = false;
    this.root.classList.remove("slow");
    if (reply.overtaken) reply.error = { message: "another window is using this lab\nMove a slider to take it back." };
    const isCurrent = text === this.editor.text;
    this.#take(reply, isCurrent);
    this.root.ariaBusy = String(!isCurrent);
    this.lab.answered();
    if (this.#isBehind) this.solve();
  }

  draw(period, scale, largestFlow) {
    const { result, lab } = this;
    const now = Object.fromEntries(Object.entries(result?.columns ?? {}).map(([name, periods]) => [name, periods[period]]));
    this.diagram.draw(now, scale, largestFlow);
    const own = result?.periods?.[period];
    const totals = [...(result?.totals ?? []), ...(own ? [["this period: cost", own.cost, "$"], ["losses", own.losses, "MW"]] : [])];
    this.part(".totals").replaceChildren(...totals.map(([name, value, unit]) => element("span", {}, `${name} `, element("b", {}, value), ` ${unit}`)));
    if (this.part("details").open) this.part(".tables").replaceChildren(...tables(lab.setup.network, now, result?.named ?? []));
  }

  #take({ colours, parameters, equations, result, error }, isCurrent) {
    this.result = result ?? null;
    if (colours) this.editor.colour(colours);
    this.editor.mark(isCurrent ? error : null);
    if (parameters && isCurrent) this.#showParameters(parameters);
    // The server has escaped every name in this.
    if (equations != null && equations !== this.equations) this.part(".equations").innerHTML = this.equations = equations;
    this.root.classList.toggle("faulty", equations == null);
    if (result) this.part("h2").textContent = result.model;

    const isSolved = result?.totals != null;
    Object.assign(this.part(".status"), { textContent: result?.status ?? "not solved", className: isSolved ? "status" : "status failed", title: result?.verdict ?? "" });
    this.part(".verdict").hidden = isSolved;
    this.part(".verdict").replaceChildren(...prose(result?.verdict ?? withoutQuote(error.message)));
    this.part(".warnings").replaceChildren(...(result?.warnings ?? []).map((warning) => element("li", {}, ...prose(warning))));
  }

  #showParameters(parameters) {
    for (const [name, { slider }] of this.#parameters) {
      if (Object.hasOwn(parameters, name)) continue;
      slider.root.remove();
      this.#parameters.delete(name);
    }
    for (const [name, value] of Object.entries(parameters)) {
      const entry = this.#parameters.get(name) ?? this.#addParameter(name, value);
      if (value < entry.range.least || value > entry.range.most) entry.range = rangeAround(value);
      entry.slider.show(entry.range, value);
    }
  }

  #addParameter(name, value) {
    const slider = new Slider(name, (moved) => {
      this.editor.setParameter(name, moved);
      this.solve();
    });
    slider.choice.remove();
    this.part(".parameters").append(slider.root);
    this.#parameters.set(name, { slider, range: rangeAround(value) });
    return this.#parameters.get(name);
  }

  #offerModels({ given, library }) {
    const choice = this.part(".heading select");
    const texts = [];
    const offer = (group, name, text) => group.append(new Option(name, texts.push(text) - 1));
    const [edited, ...groups] = ["Edited here", "From the command line", "Shipped"].map((label) => element("optgroup", { label }));
    [given, library].forEach((models, place) => models.forEach(([name, text]) => offer(groups[place], name, text)));
    choice.append(...groups);
    choice.addEventListener("change", () => {
      if (!choice.value) return;
      // What was typed stays within reach.
      if (!texts.includes(this.editor.text)) {
        offer(edited, `${this.part("h2").textContent} (${edited.children.length + 1})`, this.editor.text);
        groups[0].before(edited);
      }
      this.open(texts[choice.value]);
      this.solve();
    });
    this.editor.area.addEventListener("input", () => (choice.value = ""));
  }
}

// The editor marks the place, so the message needs neither the quoted line nor its carets.
function withoutQuote(message) {
  return message.replace(/^the text:(\d+):\d+: (.*)\n.*\n[ \t]*\^+\n/, "Line $1: $2\n");
}
