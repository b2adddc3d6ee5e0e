// The colour of a price: blue is cheap and red is dear, which most colour-blind readers can tell apart.

import { html } from "./dom.js";
import { dollars } from "./format.js";

// prettier-ignore
const STOPS = [[47, 102, 172], [112, 176, 214], [222, 234, 214], [252, 205, 120], [238, 125, 66], [190, 36, 52]];

export const css = ([red, green, blue]) => `rgb(${red} ${green} ${blue})`;
export const inkOn = ([red, green, blue]) =>
  0.3 * red + 0.59 * green + 0.11 * blue > 130 ? "#172033" : "#fff";

export class PriceColours {
  constructor(low, high) {
    this.low = Math.floor(low);
    this.high = Math.max(Math.ceil(high), this.low + 1);
  }

  /** Fit to days without a shock, less their rarest prices, so that one spike does not wash out the rest. */
  static fit(days) {
    const calm = days.filter((day) => !day.shocked && day.peak !== null);
    const prices = (calm.length ? calm : days).flatMap((day) => day.prices).filter((price) => price !== null);
    if (!prices.length) return new PriceColours(0, 100);
    const sorted = Float64Array.from(prices).sort();
    const [low, usualLow, usualHigh, high] = [0, 0.03, 0.97, 1].map((share) => quantile(sorted, share));
    const reach = usualHigh - usualLow || Infinity;
    return new PriceColours(Math.max(low, usualLow - reach), Math.min(high, usualHigh + reach));
  }

  /** Widened to hold most of these prices too. */
  holding(prices) {
    const sorted = Float64Array.from(prices).sort();
    return new PriceColours(
      Math.min(this.low, quantile(sorted, 0.1)),
      Math.max(this.high, quantile(sorted, 0.9)),
    );
  }

  rgb(price) {
    const place = Math.min(Math.max((price - this.low) / (this.high - this.low), 0), 1) * (STOPS.length - 1);
    const index = Math.min(Math.floor(place), STOPS.length - 2);
    return STOPS[index].map((from, part) =>
      Math.round(from + (STOPS[index + 1][part] - from) * (place - index)),
    );
  }

  showIn(legend) {
    const ramp = html("i", { style: { background: `linear-gradient(90deg, ${STOPS.map(css)})` } });
    legend.replaceChildren(`≤ ${dollars(this.low)}`, ramp, `≥ ${dollars(this.high)}`);
  }
}

const quantile = (sorted, share) => sorted[Math.round(share * (sorted.length - 1))];
