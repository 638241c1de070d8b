// A text area with colours, and with a mark at the place of a fault.

import { element } from "./elements.js";

const NUMBER = String.raw`[-+−]?[ \t]*[0-9.][0-9._]*(?:[eE][-+−]?[0-9]+)?`;

export class Editor {
  #coloured = new Map(); // The pieces of each line that the server has seen.
  #fault = null;

  constructor(root, label, onInput) {
    this.area = root.querySelector("textarea");
    this.copy = root.querySelector("pre");
    this.area.ariaLabel = label;
    this.area.addEventListener("input", () => {
      this.mark(null);
      onInput();
    });
    this.area.addEventListener("scroll", () => this.copy.scrollTo(this.area.scrollLeft, this.area.scrollTop));
    this.area.addEventListener("keydown", (event) => this.#keepIndent(event));
  }

  get text() {
    return this.area.value;
  }

  set text(text) {
    this.area.value = text;
    this.mark(null);
  }

  colour(pieces) {
    const lines = [[]];
    for (const [kind, text] of pieces) {
      for (const [place, part] of text.split("\n").entries()) {
        if (place) lines.push([]);
        lines.at(-1).push([kind, part]);
      }
    }
    this.#coloured = new Map(lines.map((line) => [line.map(([, part]) => part).join(""), line]));
  }

  // `start` and `end` count code points, as Python does.
  mark(fault) {
    this.#fault = fault?.start == null ? null : { start: fault.start, end: Math.max(fault.end, fault.start + 1) };
    this.area.ariaInvalid = String(this.#fault != null);
    this.#paint();
  }

  // The text is the model, so a slider writes its number into the last model of the text.
  setParameter(name, value) {
    const text = this.text;
    const heading = [...text.matchAll(/^[ \t]*model[ \t].*\n/gm)].at(-1);
    if (!heading) return;
    const start = heading.index + heading[0].length;
    const stated = new RegExp(String.raw`^([ \t]*parameter[ \t]+${name}[ \t]*=[ \t(]*)${NUMBER}`, "m");
    const body = text.slice(start);
    const changed = stated.test(body) ? body.replace(stated, (_, head) => head + value) : `    parameter ${name} = ${value}\n${body}`;
    const scrolled = this.area.scrollTop;
    this.text = text.slice(0, start) + changed;
    this.area.scrollTop = scrolled;
  }

  #keepIndent(event) {
    if (event.key !== "Enter" || event.isComposing) return;
    const indent = this.text.slice(0, this.area.selectionStart).split("\n").at(-1).match(/^[ \t]*/)[0];
    // Only this call leaves the browser's undo intact.
    if (document.execCommand("insertText", false, `\n${indent}`)) event.preventDefault();
  }

  #paint() {
    const pieces = this.text.split("\n").flatMap((line) => [...(this.#coloured.get(line) ?? [["", line]]), ["", "\n"]]);
    const painted = document.createDocumentFragment();
    let at = 0;
    for (const [kind, text] of pieces) {
      const letters = [...text];
      const [start, end] = [this.#fault?.start, this.#fault?.end].map((place) => Math.max((place ?? 0) - at, 0));
      const [before, inside, after] = [letters.slice(0, start), letters.slice(start, end), letters.slice(end)];
      const piece = element("span", { className: kind }, before.join(""));
      if (inside.length) piece.append(element("mark", {}, text === "\n" ? " \n" : inside.join("")));
      piece.append(after.join(""));
      painted.append(piece);
      at += letters.length;
    }
    this.copy.replaceChildren(painted);
    this.copy.scrollTo(this.area.scrollLeft, this.area.scrollTop);
  }
}
