// The operator's form for announcing a shock. The token stays in its field, and is stored nowhere.

import { Refusal, post } from "./api.js";
import { byId } from "./dom.js";

export function offerAnnouncing(announced) {
  const dialog = byId("shock-dialog");
  const form = dialog.querySelector("form");
  const [submit, problem] = [form.querySelector("[type=submit]"), byId("shock-error")];
  byId("announce").onclick = () => {
    problem.textContent = "";
    dialog.showModal();
  };
  byId("shock-cancel").onclick = () => dialog.close();
  addEventListener("pagehide", () => form.reset());
  form.onsubmit = async (event) => {
    event.preventDefault();
    submit.disabled = true;
    problem.textContent = await send(Object.fromEntries(new FormData(form)));
    submit.disabled = false;
    if (problem.textContent) return;
    dialog.close();
    announced();
  };
}

/** What went wrong, or nothing. */
async function send({ kind, percent, hours, token }) {
  if (!/^[!-~]+$/.test(token.trim())) return "Not announced: this is not the operator's token.";
  try {
    await post("v1/shocks", { kind, size: percent / 100, hours: Number(hours) }, token.trim());
    return "";
  } catch (error) {
    if (error instanceof Refusal) return `Not announced: ${error.message}.`;
    return "The ISO did not answer. Look for the shock on the chart before you try again.";
  }
}
