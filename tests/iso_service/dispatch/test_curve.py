import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from iso_service.dispatch import DemandCurve
from shared.errors import InputError


def total(curves):
    starts = np.cumsum([0, *(curve.prices.size for curve in curves[:-1])])
    prices = np.concatenate([curve.prices for curve in curves])
    return DemandCurve.total(prices, np.concatenate([curve.demand_mw for curve in curves]), starts)


def test_a_curve_is_straight_between_its_points_and_flat_beyond_them():
    curve = DemandCurve([10, 30], [4, -4])
    assert [curve.at(price) for price in (-99, 10, 15, 30, 99)] == [4, 4, 2, -4, -4]


STEPS = st.lists(st.tuples(st.floats(0.001, 3_000), st.floats(0, 100)), min_size=1, max_size=8)
CURVES = STEPS.map(lambda steps: np.cumsum(steps, axis=0).T).map(
    lambda c: DemandCurve(c[0] - 2_000, 50 - c[1])
)


@given(st.lists(CURVES, min_size=1, max_size=8))
def test_a_total_is_the_sum_of_its_curves_at_every_price(curves):
    summed = total(curves)
    for price in np.concatenate([curve.prices + offset for curve in curves for offset in (-0.0004, 0)]):
        assert summed.at(price) == pytest.approx(math.fsum(curve.at(price) for curve in curves), abs=1e-9)


def test_a_steep_piece_leaves_no_trace_in_a_gentle_one():
    summed = total([DemandCurve([-1_000, 9_000], [1e-3, 0]), DemandCurve([1, 1 + 1e-9], [1e3, 0])])
    assert summed.at(4_000) == pytest.approx(5e-4, abs=1e-11)


@pytest.mark.parametrize(
    ("prices", "demand_mw", "message"),
    [
        ([], [], "one or more prices"),
        ([1, 2], [1], "one demand for each"),
        ([1, math.inf], [1, 0], "finite"),
        ([1, 1], [1, 0], "prices must rise"),
        ([1, 2], [0, 1], "demand must not rise"),
    ],
)
def test_a_bad_curve_is_refused_alone_and_in_a_total(prices, demand_mw, message):
    with pytest.raises(InputError, match=message):
        DemandCurve(prices, demand_mw)
    with pytest.raises(InputError, match=message):
        DemandCurve.total(prices, demand_mw, [0])


@pytest.mark.parametrize("starts", [[], [1], [0, 0], [0, 2]])
def test_bad_starts_are_refused(starts):
    with pytest.raises(InputError, match="starts"):
        DemandCurve.total([1, 2], [1, 0], starts)
