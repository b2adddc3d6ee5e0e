import math
import subprocess
import sys
from dataclasses import replace

import pytest

from iso_service.grid import Generator, Grid, Line
from shared.errors import InputError

GRID = Grid("pair", (1, 2), (0.0, 5.0), (Generator(1, 10),), (Line(1, 2, 0.1),))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"buses": ()}, "it has 0 buses"),
        ({"buses": (1, 1)}, "bus 1 is listed 2 times"),
        ({"load_mw": ()}, "load_mw has 0 values for 2 buses"),
        ({"shunt_mw": (0.0, math.nan)}, "shunt_mw at bus 2 is nan"),
        ({"generators": (Generator(3, 10),)}, "generator 1: there is no bus 3"),
        ({"generators": (Generator(1, math.nan),)}, "generator 1: its capacity is nan"),
        ({"generators": (Generator(1, 10, math.inf),)}, "generator 1: its cost must be made of numbers"),
        ({"generators": (Generator(1, 9, cost_points=((0, 0), (0, 1))),)}, "generator 1: .* rising output"),
        ({"generators": (Generator(1, 9, 5, cost_points=((0, 0), (1, 1))),)}, "generator 1: it has both"),
        ({"lines": (Line(1, 1, 0.1),)}, "line 1: both its ends are at bus 1"),
        ({"lines": (Line(1, 2, 0.1, tap=0),)}, "line 1: its tap ratio must be positive"),
        ({"lines": (Line(1, 2, 0.1, math.nan),)}, "line 1: its limit must be positive"),
    ],
)
def test_a_grid_refuses_what_cannot_be_dispatched(change, message):
    with pytest.raises(InputError, match=f"grid pair: {message}"):
        replace(GRID, **change)


def test_slow_libraries_are_imported_only_when_needed():
    script = """
import sys
from iso_service.grid import Generator, Grid
assert "numpy" not in sys.modules
from iso_service.dispatch import Dispatcher
Dispatcher(Grid("one", (1,), (5.0,), (Generator(1, 10),), ())).solve([5.0])
assert not {"pyomo", "highspy", "scipy.optimize"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], check=True)
