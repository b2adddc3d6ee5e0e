"""Puts the services together: scenarios, fleet, simulation, studies and the command line."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from testbed.results import Simulation
    from testbed.scenario import Scenario, load_scenario
    from testbed.simulation import simulate

__all__ = ["Scenario", "Simulation", "load_scenario", "simulate"]

# Loaded on first use, so that `gridfield --help` does not wait for Numba.
_MODULES = {
    "Scenario": "scenario",
    "load_scenario": "scenario",
    "Simulation": "results",
    "simulate": "simulation",
}


def __getattr__(name: str) -> object:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"testbed.{_MODULES[name]}"), name)
