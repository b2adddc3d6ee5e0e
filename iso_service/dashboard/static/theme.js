// Follow the system's light or dark theme, until the reader picks the other.

import { byId } from "./dom.js";

const KEY = "gridfield-theme";

export function offerThemes() {
  const { dataset } = document.documentElement;
  dataset.theme = withStorage(() => localStorage.getItem(KEY)) ?? "";
  byId("theme").onclick = () => {
    const dark = dataset.theme
      ? dataset.theme === "dark"
      : matchMedia("(prefers-color-scheme: dark)").matches;
    dataset.theme = dark ? "light" : "dark";
    withStorage(() => localStorage.setItem(KEY, dataset.theme));
  };
}

/** A browser that blocks site data throws. The choice then lasts until the page is left. */
function withStorage(action) {
  try {
    return action();
  } catch {
    return null;
  }
}
