// Cut a history into local days, and measure how far their prices have flattened.

const RECENT_DAYS = 7;

export const mean = (values) => values.reduce((sum, value) => sum + value, 0) / values.length;

export function daysOf(series, calendar, firstDay, lastDay) {
  return Array.from({ length: lastDay - firstDay + 1 }, (_, index) =>
    describe(series, calendar, firstDay + index),
  );
}

/** `bySlot` has a price for each clock time: null where there was none, and a mean where there were two. */
function describe(series, calendar, day) {
  const [first, end] = [calendar.firstOfDay(day), calendar.firstOfDay(day + 1)];
  const prices = series.values("lmp", first, end);
  const bySlot = Array(calendar.slotsPerDay).fill(null);
  prices.forEach((price, index) => {
    if (price === null) return;
    const slot = prices.length === bySlot.length ? index : calendar.slot(first + index);
    bySlot[slot] = (price + (bySlot[slot] ?? price)) / 2;
  });
  const known = prices.filter((price) => price !== null);
  const peak = known.length ? Math.max(...known) : null;
  const shocked = series.values("shock", first, end).some(Boolean);
  const ordinary = known.length === prices.length && !shocked;
  return {
    day,
    first,
    end,
    prices,
    bySlot,
    peak,
    peakInterval: first + prices.indexOf(peak),
    shocked,
    ordinary,
  };
}

/** The first ordinary day, which is whole and has no shock, and the latest ones after it. */
export function flattening(openingDays, days) {
  const first = openingDays.find((day) => day.ordinary) ?? null;
  const recent = days.filter((day) => day.ordinary && day.day > (first?.day ?? -Infinity));
  return { first, recent: recent.slice(-RECENT_DAYS) };
}

/** The paper's IMV within one day: the mean size of a step in price. */
export function volatility({ prices }) {
  return mean(prices.slice(1).map((price, index) => Math.abs(price - prices[index])));
}
