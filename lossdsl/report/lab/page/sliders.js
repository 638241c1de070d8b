// Sliders, each with a box for an exact number, and the controls of the network's data.

import { element, fromTemplate } from "./elements.js";

export class Slider {
  constructor(name, onMove) {
    this.root = fromTemplate("slider");
    [this.range, this.box] = this.root.querySelectorAll("input");
    this.choice = this.root.querySelector("select");
    this.root.querySelector(".name").textContent = name;
    [this.range.ariaLabel, this.box.ariaLabel, this.choice.ariaLabel] = [name, `${name}, as a number`, `${name} of`];
    this.range.addEventListener("input", () => {
      const isUnlimited = this.mayBeUnlimited && this.range.value === this.range.max;
      this.box.value = isUnlimited ? "" : this.range.value;
      onMove(isUnlimited ? null : this.range.valueAsNumber);
    });
    this.box.addEventListener("change", () => {
      const isUnlimited = this.mayBeUnlimited && this.box.value === "" && !this.box.validity.badInput;
      if (isUnlimited || this.box.value !== "") onMove(isUnlimited ? null : this.box.valueAsNumber);
      else this.box.value = this.value ?? "";
    });
  }

  // A slider that may be unlimited is so at its right end, and with an empty box.
  show({ least, most, step, unit = "" }, value, mayBeUnlimited = false) {
    Object.assign(this, { value, mayBeUnlimited });
    Object.assign(this.range, { min: least, max: most, step });
    this.range.value = value ?? most;
    this.range.ariaValueText = value == null ? "no limit" : `${value} ${unit}`;
    Object.assign(this.box, { value: value == null ? "" : +value.toPrecision(10), placeholder: mayBeUnlimited ? "no limit" : "" });
    this.root.querySelector(".unit").textContent = unit;
  }
}

// A parameter has no natural range, so it gets twice its value.
export function rangeAround(value) {
  const reach = 2 * Math.abs(value) || 1;
  const step = Number(`1e${Math.floor(Math.log10(reach / 50))}`);
  const most = +(Math.ceil(reach / step) * step).toPrecision(10);
  return { least: value < 0 ? -most : 0, most, step };
}

const GROUPS = { Demand: ["scale", "demand"], Offer: ["offer"], Rating: ["rating"], Outage: ["line", "link"] };

export class Controls {
  positions = {}; // Only those that differ from the network as given.

  constructor(root, list, controls, onChange) {
    Object.assign(this, { list, onChange, byKey: new Map(controls.map((control) => [control.key, control])) });
    this.sliders = [];
    for (const [name, kinds] of Object.entries(GROUPS)) {
      const own = controls.filter((control) => kinds.includes(control.key.split(":")[0]));
      if (!own.length) continue;
      const slider = new Slider(name, (value) => this.set(slider.choice.value, value));
      for (const control of own) slider.choice.add(new Option(control.label, control.key));
      slider.choice.addEventListener("change", () => this.#show());
      if (name === "Outage") {
        slider.button = element("button", { onclick: () => this.toggle(slider.choice.value) });
        for (const part of slider.root.querySelectorAll("input, .unit")) part.hidden = true;
        slider.root.append(slider.button);
      }
      root.append(slider.root);
      this.sliders.push(Object.assign(slider, { name, keys: new Set(own.map((control) => control.key)) }));
    }
    this.#show();
  }

  value(key) {
    return key in this.positions ? this.positions[key] : this.byKey.get(key).value;
  }

  set(key, value) {
    this.setAll({ ...this.positions, [key]: value });
  }

  setAll(positions) {
    this.positions = Object.fromEntries(Object.entries(positions).filter(([key, value]) => value !== this.byKey.get(key).value));
    this.#show();
    this.onChange();
  }

  toggle(key) {
    if (!this.byKey.has(key)) return;
    this.choose(key, key.replace("line", "rating"));
    this.set(key, 1 - this.value(key));
  }

  choose(...keys) {
    for (const key of keys) for (const slider of this.sliders) if (slider.keys.has(key)) slider.choice.value = key;
    this.#show();
  }

  #show() {
    for (const slider of this.sliders) {
      const key = slider.choice.value;
      if (slider.button) slider.button.textContent = this.value(key) ? "Take it out" : "Put it back";
      else slider.show(this.byKey.get(key), this.value(key), key.startsWith("rating"));
    }
    this.list.replaceChildren(...Object.keys(this.positions).map((key) => element("li", {}, this.#undoButton(key))));
  }

  #undoButton(key) {
    const [control, value] = [this.byKey.get(key), this.value(key)];
    const slider = this.sliders.find((each) => each.keys.has(key));
    const amount = value == null ? "no limit" : `${value} ${control.unit}`;
    const words = slider.button ? `${control.label} is ${value ? "in" : "out"}` : `${slider.name} of ${control.label} is ${amount}`;
    const onclick = () => {
      this.set(key, control.value);
      slider.choice.focus();
    };
    return element("button", { ariaLabel: `Undo: ${words}`, onclick }, `${words} ✕`);
  }
}
