// Build elements. Strings always become text nodes, so a name that holds HTML stays text.

export const byId = (id) => document.getElementById(id);
export const html = (tag, ...rest) => fill(document.createElement(tag), ...rest);
export const svg = (tag, ...rest) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), ...rest);

/** `style` is set property by property, since the content security policy refuses the attribute. */
function fill(element, { style, ...attributes } = {}, ...children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  Object.assign(element.style, style);
  element.append(...children.flat().filter(Boolean));
  return element;
}

/** Show a notice, or hide it if there is no text. Screen readers repeat it whenever it is written. */
export function setNotice(element, text, tone) {
  if (element.textContent !== text) element.textContent = text;
  element.hidden = !text;
  element.dataset.tone = tone;
}
