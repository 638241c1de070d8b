// Helpers for the page. Whatever a user has named goes in as text, never as markup.

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

export function shape(tag, attributes = {}, ...children) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children);
  return made;
}

// A browser lays out and paints again whatever is set, even to the same value.
export function update(node, attributes) {
  const known = (node.known ??= {});
  for (const [name, value] of Object.entries(attributes)) {
    if (known[name] === value) continue;
    known[name] = value;
    if (name === "text") node.textContent = value;
    else node.setAttribute(name, value);
  }
}

export function fromTemplate(id) {
  return document.getElementById(id).content.firstElementChild.cloneNode(true);
}

// A message, with what stands between backticks set as code.
export function prose(text) {
  return text.split(/`([^`\n]+)`/).map((part, place) => (place % 2 ? element("code", {}, part) : part));
}

const formats = [0, 1, 2, 3, 4].map(
  (digits) => new Intl.NumberFormat("en-US", { minimumFractionDigits: digits, maximumFractionDigits: digits }),
);

export function number(value, decimals) {
  if (value == null) return "–";
  return formats[decimals].format(Math.abs(value) < 0.5 / 10 ** decimals ? 0 : value).replace("-", "−");
}

// With as many decimals as a diagram has room for.
export function short(value) {
  const size = Math.abs(value);
  return number(value, size >= 1000 || size < 5e-5 ? 0 : size >= 10 ? 1 : size >= 0.1 ? 2 : size >= 0.01 ? 3 : 4);
}

export function money(value) {
  return number(value, Math.abs(value) >= 1000 ? 0 : Math.abs(value) >= 2 ? 2 : 3);
}
