// Price, net load and participation over the chosen range, with shocks and missed intervals shaded.

import { timeAxis, valueAxis } from "./axes.js";
import { mean } from "./days.js";
import { byId } from "./dom.js";
import { Plot, showEmpty } from "./plot.js";
import { explain } from "./pointer.js";
import { readout } from "./readout.js";

// Beyond this, single intervals blur together, and each day is drawn as its mean and its range.
const MOST_DAYS_IN_FULL = 62;
const CHARTS = [
  { id: "price", column: "lmp", name: "Price", fromZero: true, compressSpikes: true },
  { id: "load", column: "load_mw", name: "Net load" },
  { id: "homes", column: "homes", name: "Homes bidding", fromZero: true, whole: true },
];

export function drawTimelines(scene, choose) {
  const missed = missedRuns(scene);
  byId("missed-key").hidden = !missed.length;
  for (const chart of CHARTS) draw(byId(chart.id), chart, scene, missed, choose);
}

function draw(box, chart, scene, missed, choose) {
  const { series, calendar, range, shocks, moment } = scene;
  if (scene.latest === null) {
    explain(box, () => null);
    return showEmpty(
      box,
      scene.market.interval ? "No market was held on these days" : "Waiting for the first clearing",
    );
  }
  const [first, end] = [range.first, endWithComingShock(scene)];
  const values = series.values(chart.column, first, end);
  const plot = new Plot(box, `${chart.name} from ${calendar.label(first)} to ${calendar.label(end)}`);
  const up = valueAxis(values, plot.height, chart);
  plot.setAxes(timeAxis(calendar, first, end, plot.width), up);
  for (const [from, to] of missed) plot.shade(from, to, { class: "window missed" });
  for (const shock of shocks) {
    const [from, to] = [Math.max(shock.start_interval, first), Math.min(shock.end_interval, end)];
    if (from < to) plot.shade(from, to, { class: "window shock", "data-tone": shock.kind });
  }
  if (range.lastDay - range.firstDay >= MOST_DAYS_IN_FULL) drawDaily(plot, scene, chart.column);
  else drawInFull(plot, values, first, chart.fromZero ? 0 : up.ticks[0][0]);
  if (moment.interval >= first) plot.cursor(moment.interval + 0.5);
  box.replaceChildren(plot.root);
  explain(box, (x) => {
    const share = plot.shareAcross(x);
    return share === null ? null : readout(scene, first + Math.floor(share * (end - first)), choose);
  });
}

/** A value holds for its whole interval, so it is drawn as a step if there is room. */
function drawInFull(plot, values, first, floor) {
  const pixels = plot.width / values.length;
  const places = pixels >= 8 ? [0, 1] : [0.5];
  const points = values.flatMap((value, index) => places.map((place) => [first + index + place, value]));
  plot.trace(points, pixels < 1.5 ? "dense" : "", floor);
}

function drawDaily(plot, { series, days }, column) {
  const rows = days.map(({ first, end }) => {
    const values = series.values(column, first, end).filter((value) => value !== null);
    const middle = (Math.max(first, 0) + end) / 2;
    return values.length ? [middle, Math.min(...values), Math.max(...values), mean(values)] : [middle, null];
  });
  plot.band(rows);
  plot.trace(
    rows.map(([middle, , , average = null]) => [middle, average]),
    "dense",
  );
}

/** A shock announced for tomorrow stretches the axis, so that it is seen coming. */
function endWithComingShock({ range, today, shocks, calendar, market }) {
  if (range.lastDay < today || market.state === "finished") return range.end;
  const soon = shocks.filter((shock) => shock.start_interval < market.interval + calendar.slotsPerDay);
  return Math.max(range.end, ...soon.map((shock) => shock.end_interval));
}

function missedRuns({ series, range, market }) {
  const runs = [];
  for (let interval = range.first; interval < Math.min(range.end, market.interval); interval++) {
    if (series.at("lmp", interval) !== null) continue;
    if (runs.at(-1)?.[1] === interval) runs.at(-1)[1]++;
    else runs.push([interval, interval + 1]);
  }
  return runs;
}
