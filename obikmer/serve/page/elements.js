// Making elements and writing numbers. Text only ever enters the page as text nodes, never as markup.

export const byId = (id) => document.getElementById(id);

function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

export const html = (tag, attributes = {}, ...children) => filled(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

export function button(text, onClick, attributes = {}) {
  const node = html("button", { type: "button", ...attributes }, text);
  node.addEventListener("click", () => onClick(node));
  return node;
}

export const whole = (number) => number.toLocaleString("en");

export const counted = (number, noun) => `${whole(number)} ${noun}${number === 1 ? "" : "s"}`;

// Rounded down, so that only a complete match shows as 100%.
export function percent(share) {
  if (share > 0 && share < 0.001) return "<0.1%";
  return share === 1 ? "100%" : `${(Math.floor(share * 1000 + 1e-9) / 10).toFixed(1)}%`;
}

export function times(depth) {
  if (depth > 0 && depth < 0.01) return "<0.01×";
  return `${depth >= 100 ? whole(Math.round(depth)) : depth.toFixed(depth < 1 ? 2 : 1)}×`;
}
