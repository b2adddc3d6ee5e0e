"""Scenarios: validated TOML that describes a grid, its homes, its weather and its shocks."""

from testbed.scenario.loading import load_scenario as load_scenario
from testbed.scenario.model import Scenario as Scenario
