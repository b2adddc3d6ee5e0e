// The opening sentence, the tiles and the footer: the market in ten seconds.

import { mean, volatility } from "./days.js";
import { byId, html } from "./dom.js";
import { counted, dollars, megawatts, number } from "./format.js";
import { limitNote } from "./readout.js";

export function setTile(id, value, note) {
  byId(id)
    .querySelector("b")
    .replaceChildren(...value.filter(Boolean));
  byId(id).querySelector("p").textContent = note;
}

export function showSummary(scene) {
  const { market, grid } = scene;
  const period = market.interval_minutes === 60 ? "hour" : `${market.interval_minutes} minutes`;
  byId("intro").replaceChildren(
    html("b", {}, `Every ${period}, homes bid and the ISO sets a price at each bus. `),
    "Home batteries learn to charge when power is cheap and sell when it is dear, which flattens the daily peak.",
  );
  const size = `${counted(grid.buses.length, "bus", "buses")}, ${counted(grid.lines.length, "line")}`;
  byId("footer").textContent =
    `Grid ${grid.name}: ${size}. Times are in ${market.timezone}. Run ${market.run}.`;
  showLatest(scene);
  showTrend("peak", scene, (day) => day.peak, 0);
  showTrend("volatility", scene, volatility, 2);
}

function showLatest({ series, latest, calendar, market, bus, range, today }) {
  const enrolled = counted(market.participation.enrolled, "bidder");
  if (latest === null) {
    setTile("price-now", ["–"], "nothing has cleared");
    return setTile("homes-now", ["–"], `${enrolled} enrolled`);
  }
  const at = (column) => series.at(column, latest);
  const isRecent = range.lastDay === today && latest === market.interval - 1;
  const place = `${bus === null ? "mean" : `bus ${bus}`} at ${isRecent ? calendar.time(latest) : calendar.label(latest)}`;
  const unit = html("small", {}, `/MWh${limitNote(at("lmp"), market)}`);
  setTile("price-now", [dollars(at("lmp"), 2), unit], `${place} · load ${megawatts(at("load_mw"))}`);
  const silent = at("estimates") ? ` · ${number(at("estimates"))} silent` : "";
  setTile("homes-now", [number(at("homes"))], `via ${number(at("bids"))} of ${enrolled}${silent}`);
}

function showTrend(id, { trend: { first, recent }, opening }, measure, digits) {
  if (!first && !recent.length) return setTile(id, ["–"], "after a whole day without a shock");
  if (!first) return setTile(id, [dollars(mean(recent.map(measure)), digits)], "on recent days");
  const [before, firstDay] = [measure(first), `day ${first.day - opening + 1}`];
  if (!recent.length) return setTile(id, [dollars(before, digits)], `on ${firstDay}`);
  const now = mean(recent.map(measure));
  const percent = before > 0 ? Math.round(100 * (now / before - 1)) : 0;
  const look = { class: "change", "data-tone": percent < 0 ? "good" : "warn" };
  const change =
    percent !== 0 && html("small", look, `${percent < 0 ? "↓" : "↑"} ${number(Math.abs(percent))}%`);
  setTile(id, [dollars(now, digits), change], `lately, from ${dollars(before, digits)} on ${firstDay}`);
}
