"""What a battery and its meter did in each interval, and what that cost."""

from dataclasses import dataclass

import numpy as np

from prosumer_client.battery import action_for, grid_kwh
from prosumer_client.plan import Rules, fit_to_site
from testbed.backtest.history import Floats, History

_ROUNDING_KWH = 1e-9


def carry_out(
    rules: Rules, soc: float, price: float, action: float, load_kwh: float, solar_kwh: float
) -> tuple[float, float]:
    """The next state of charge and the meter's kWh, once the site's limits have met the real flows."""
    terms = rules.terms
    _, battery_kwh, meter_kwh = fit_to_site(rules, soc, price, action, load_kwh, solar_kwh)
    return min(max(soc + action_for(terms, battery_kwh), terms.min_soc), terms.max_soc), meter_kwh


@dataclass(frozen=True)
class Ledger:
    """One value for each interval. `soc` is at its end. In a gap, no energy or money is counted."""

    soc: Floats
    meter_kwh: Floats
    bill: Floats
    discharged_kwh: Floats
    wear: Floats
    curtailed_kwh: Floats

    @classmethod
    def of(cls, history: History, rules: Rules, soc: Floats, meter_kwh: Floats) -> "Ledger":
        terms = rules.terms
        actions = np.diff(soc, prepend=terms.min_soc)
        discharged_kwh = terms.capacity_kwh * np.maximum(-actions, 0)
        battery_kwh = np.array([grid_kwh(terms, action) for action in actions.tolist()])
        curtailed_kwh = meter_kwh - battery_kwh - history.load_kwh + history.solar_kwh
        return cls(
            soc=soc,
            meter_kwh=meter_kwh,
            bill=np.nan_to_num(history.prices) * meter_kwh / 1000,
            discharged_kwh=discharged_kwh,
            wear=terms.wear_per_mwh * discharged_kwh / 1000,
            curtailed_kwh=np.where(history.known & (curtailed_kwh > _ROUNDING_KWH), curtailed_kwh, 0.0),
        )

    def profit_over(self, other: "Ledger") -> Floats:
        return other.bill + other.wear - self.bill - self.wear


def idle(history: History, rules: Rules) -> Ledger:
    """The home without its battery, but with the same export limit and curtailment."""
    rules = rules._replace(terms=rules.terms._replace(max_charge=0.0, max_discharge=0.0))
    empty, meter_kwh = rules.terms.min_soc, np.zeros(len(history.prices))
    for at in np.flatnonzero(history.known):
        price, load_kwh, solar_kwh = history.prices[at], history.load_kwh[at], history.solar_kwh[at]
        _, meter_kwh[at] = carry_out(rules, empty, price, 0.0, load_kwh, solar_kwh)
    return Ledger.of(history, rules, np.full(len(meter_kwh), empty), meter_kwh)
