// Gather all that one drawing of the page needs, asking the ISO only for what has changed.

import { get } from "./api.js";
import { Calendar, isoDate } from "./calendar.js";
import { spans } from "./choice.js";
import { daysOf, flattening } from "./days.js";
import { Series } from "./series.js";

// The first whole day without a shock is looked for among this many.
const OPENING_DAYS = 4;

export class Feed {
  #series = null;
  #snapshot = null;
  #shocks = { key: null };

  constructor(market, grid) {
    this.run = market.run;
    this.grid = grid;
    this.calendar = new Calendar(market);
  }

  forgetShocks() {
    this.#shocks = { key: null };
  }

  async scene(market, choice) {
    const { grid, calendar } = this;
    const bus = grid.buses.some((each) => each.bus === choice.bus) ? choice.bus : null;
    if (this.#series?.bus !== bus) this.#series = new Series(bus);
    const series = this.#series;
    const { opening, today, range, context } = spans(choice, calendar, market);
    const over = Math.min(context.end, market.interval);

    await series.load(0, Math.min(calendar.firstOfDay(opening + OPENING_DAYS), market.interval));
    const [shocks] = await Promise.all([this.#loadShocks(market, context), series.load(context.first, over)]);

    const days = daysOf(series, calendar, context.firstDay, context.lastDay);
    const trend = flattening(daysOf(series, calendar, opening, opening + OPENING_DAYS - 1), days);
    const latest = series.lastCleared(context.first, over);
    const moment = chooseMoment(choice, market, series, range, days.at(-1), latest);
    if (moment.interval !== (this.#snapshot?.interval ?? null)) {
      this.#snapshot =
        moment.interval === null ? null : await get("dashboard/snapshot", { interval: moment.interval });
    }
    const found = { series, shocks, days, trend, latest, moment, snapshot: this.#snapshot };
    return { market, grid, calendar, choice, bus, opening, today, range, context, ...found };
  }

  /** Another operator may announce one at any time, so the list is kept for only a few seconds. */
  async #loadShocks(market, context) {
    const key = `${market.interval} ${context.firstDay} ${Math.floor(Date.now() / 5000)}`;
    if (key !== this.#shocks.key) {
      const page = await get("v1/shocks", { start: isoDate(context.firstDay - 1), limit: 10_000 });
      this.#shocks = { key, list: page.data };
    }
    return this.#shocks.list;
  }
}

/** The interval to show on the grid. A market that has finished ended at midnight, when little happens. */
function chooseMoment({ at, lastDay }, market, series, range, day, latest) {
  if (at !== null && at < range.end && series.at("lmp", at) !== null) return { interval: at, why: "chosen" };
  if ((market.state === "finished" || lastDay !== null) && day.peak !== null) {
    return { interval: day.peakInterval, why: "the day's peak" };
  }
  return { interval: latest, why: "latest" };
}
