// What the charts say about an interval under the pointer.

import { counted, dollars, megawatts, shockName } from "./format.js";

export function readout({ series, calendar, shocks, market }, interval, choose) {
  const at = (column) => series.at(column, interval);
  const shock = shocks.find((each) => each.start_interval <= interval && interval < each.end_interval);
  const heading = [calendar.label(interval), shock && shockName(shock)];
  if (at("lmp") === null) {
    return {
      lines: [...heading, interval < market.interval ? "Missed: no market was held" : "Not cleared yet"],
    };
  }
  const lines = [
    ...heading,
    `Price ${dollars(at("lmp"), 2)}/MWh${limitNote(at("lmp"), market)}`,
    `Net load ${megawatts(at("load_mw"))}`,
    at("shed_mw") > 0 && `Load shed ${megawatts(at("shed_mw"))}`,
    participation(series, interval),
  ];
  return { lines, pick: () => choose({ at: interval }) };
}

export function limitNote(price, { price_cap, price_floor }) {
  return price >= price_cap ? ", the cap" : price <= price_floor ? ", the floor" : "";
}

function participation(series, interval) {
  const [homes, bids, estimates] = ["homes", "bids", "estimates"].map((column) =>
    series.at(column, interval),
  );
  return `${counted(homes, "home")} in ${counted(bids, "bid")}${estimates ? `, ${estimates} silent` : ""}`;
}
