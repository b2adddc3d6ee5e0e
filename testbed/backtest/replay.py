"""Take the client's own agent through a history. It bids on each interval before it learns anything of it."""

from collections.abc import Callable
from math import isnan

import numpy as np

from prosumer_client.agent import Agent, AgentState, Power
from prosumer_client.battery import action_for
from prosumer_client.forecast import BIN_MINUTES, Forecaster, MeterHistory
from prosumer_client.home import Home
from prosumer_client.plan import Planner
from shared.bidder import Turn
from shared.messages import Gate
from testbed.backtest.history import History
from testbed.backtest.ledger import Ledger, carry_out
from testbed.fleet.compiled import compiled_planner


class _Meter:
    """The device's own forecaster, told of each interval once it is over."""

    def __init__(self) -> None:
        self._forecaster, self._latest = Forecaster(MeterHistory()), Power(0.0, 0.0)

    def forecast(self, gate: Gate) -> Power:
        minutes = gate.interval_minutes
        return self._forecaster.forecast(gate.slot * minutes, minutes, self._latest)

    def record(self, gate: Gate, power: Power) -> None:
        self._latest, minutes = power, gate.interval_minutes
        for minute in range(gate.slot * minutes, (gate.slot + 1) * minutes, BIN_MINUTES):
            self._forecaster.record(minute, 60 * min(minutes, BIN_MINUTES), power)


def replay(
    home: Home,
    history: History,
    on_interval: Callable[[int], None] = lambda done: None,
    planner: Planner = compiled_planner,
) -> Ledger:
    """The battery starts empty, and idles in a gap."""
    hours, rules, soc, meter = history.hours, home.rules(history.hours), home.battery.min_soc, _Meter()
    agent = Agent(home, meter.forecast, state=AgentState(soc=soc), planner=planner)
    socs, meter_kwh = np.zeros(len(history.prices)), np.zeros(len(history.prices))
    facts = zip(history.prices.tolist(), history.load_kwh.tolist(), history.solar_kwh.tolist(), strict=True)
    for interval, (price, load_kwh, solar_kwh) in enumerate(facts):
        gate, is_metered = _gate(history, interval), not isnan(load_kwh + solar_kwh)
        if not isnan(price):
            turn = Turn(gate=gate, bid=agent.bid(gate), accepted=is_metered, lmp=price)
            if is_metered:
                action = action_for(rules.terms, agent.battery_kwh(turn))
                soc, meter_kwh[interval] = carry_out(rules, soc, price, action, load_kwh, solar_kwh)
            agent.settle(turn)
        if is_metered:
            meter.record(gate, Power(load_kwh / hours, solar_kwh / hours))
        # As on a device, the measured charge overrules the planned one.
        socs[interval] = agent.state.soc = soc
        on_interval(interval + 1)
    return Ledger.of(history, rules, socs, meter_kwh)


def _gate(history: History, interval: int) -> Gate:
    local = history.local(interval)
    return Gate(
        run="backtest",
        interval=interval,
        bus=0,
        interval_start=local,
        interval_minutes=history.minutes,
        slot=(local.hour * 60 + local.minute) // history.minutes,
    )
