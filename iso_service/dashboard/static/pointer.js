// Tooltips and clicks on a chart, by mouse or finger.

import { byId, html } from "./dom.js";

const tooltip = byId("tooltip");
const hide = () => (tooltip.hidden = true);
addEventListener("scroll", hide, { passive: true });

/** `probe(x, y)` says what is at a pixel of the box: nothing, or its `lines` of text and what to `pick`. */
export function explain(box, probe) {
  const find = (event) => {
    const { left, top } = box.getBoundingClientRect();
    return probe(event.clientX - left, event.clientY - top);
  };
  box.onpointermove = box.onpointerdown = (event) => {
    const found = find(event);
    box.style.cursor = found?.pick ? "pointer" : "";
    if (found) show(found.lines, event);
    else hide();
  };
  box.onpointerleave = (event) => void (event.pointerType === "mouse" && hide());
  box.onclick = (event) => void find(event)?.pick?.();
}

function show(lines, { clientX, clientY }) {
  tooltip.replaceChildren(...lines.filter(Boolean).map((line) => html("div", {}, line)));
  tooltip.hidden = false;
  const { offsetWidth: width, offsetHeight: height } = tooltip;
  tooltip.style.left = `${Math.max(Math.min(clientX + 14, document.documentElement.clientWidth - width - 6), 6)}px`;
  tooltip.style.top = `${clientY > height + 20 ? clientY - height - 12 : clientY + 18}px`;
}
