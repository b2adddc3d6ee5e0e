"""An independent fine-grid solution of a home's problem, written from the paper's equations."""

import numpy as np
from scipy.optimize import brentq

STEPS = 600


class Oracle:
    """Value iteration on `STEPS` steps. Power limits off that grid show up as the oracle's own error."""

    def __init__(self, battery, prices, discount=0.9999, hours=1.0, wear=0.0):
        self.battery, self.prices, self.hours, self.wear = battery, prices, hours, wear
        self.discount = discount**hours
        self.up = self._limit(battery.max_charge_kw * hours, 1)
        self.down = self._limit(battery.max_discharge_kw * hours, -1)
        self.levels = np.linspace(battery.min_soc, battery.max_soc, STEPS + 1)
        self.values, self.day_profit = self._solve()

    def energy_kwh(self, action):
        battery, rate = self.battery, np.abs(action) / self.hours
        charging = action / (battery.efficiency - battery.charge_loss * np.where(action > 0, rate, 0))
        discharging = action * (battery.efficiency - battery.discharge_loss * rate)
        return battery.capacity_kwh * np.where(action > 0, charging, discharging)

    def reward(self, action, price):
        wear = self.wear * self.battery.capacity_kwh * np.maximum(-action, 0)
        return -price * self.energy_kwh(action) / 1000 - wear

    def worth(self, soc, action):
        return self.reward(action, self.prices[0]) + np.interp(soc + action, self.levels, self.values)

    def regret(self, soc, action):
        low, high = max(self.levels[0] - soc, -self.down), min(self.levels[-1] - soc, self.up)
        assert low - 1e-9 <= action <= high + 1e-9, "the action is infeasible"
        return self.worth(soc, np.append(np.linspace(low, high, 4001), 0)).max() - self.worth(soc, action)

    def _limit(self, energy_kwh, sign):
        if abs(self.energy_kwh(sign * 1.0)) <= energy_kwh:
            return 1.0
        return brentq(lambda size: abs(self.energy_kwh(sign * size)) - energy_kwh, 0, 1, xtol=1e-14)

    def _solve(self):
        levels, step = self.levels, self.levels[1] - self.levels[0]
        up, down = (min(int(limit / step + 1e-6), len(levels) - 1) for limit in (self.up, self.down))
        moves = np.arange(-down, up + 1) * step
        values, day_profit = np.zeros(len(levels)), None
        for _ in range(40):
            before = values
            for price in [self.prices[0], *self.prices[:0:-1]]:
                padded = np.pad(values, (down, up), constant_values=-np.inf)
                reachable = np.lib.stride_tricks.sliding_window_view(padded, len(moves))
                best = (reachable + self.reward(moves, price)).max(axis=1)
                for limit in (self.up, -self.down):
                    later = np.interp(levels + limit, levels, values, left=-np.inf, right=-np.inf)
                    best = np.maximum(best, self.reward(limit, price) + later)
                values = self.discount * best
            # In the steady state, each further day adds this much to every level.
            day_profit, values = values[0], values - values[0]
            if np.abs(values - before).max() < 1e-10:
                break
        return values, day_profit
