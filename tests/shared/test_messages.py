import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from shared.messages import Bid, Gate, Presence, Price, Receipt, Shock

KINDS = (Bid, Gate, Presence, Price, Receipt, Shock)
values = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5), st.lists, max_leaves=8
)
finite = st.floats(allow_nan=False, allow_infinity=False)


@given(st.binary(max_size=60), st.sampled_from(KINDS))
def test_noise_is_no_message(payload, kind):
    assert kind.decode(payload) is None


@given(st.dictionaries(st.sampled_from([*Bid.model_fields, "extra"]), values, max_size=2))
def test_a_damaged_bid_is_refused_or_safe_to_clear(damage):
    bid = Bid.decode(json.dumps({"run": "a", "interval": 1, "energy_kwh": 1} | damage).encode())
    if bid is not None and bid.curve_fault() is None:
        assert bid.award_kwh(40.0) >= bid.award_kwh(41.0)
        assert Bid.decode(bid.encode()) == bid


@given(finite, st.none() | st.lists(st.tuples(finite, finite), min_size=1, max_size=4))
def test_a_bid_survives_the_wire_to_the_last_bit(energy_kwh, curve):
    bid = Bid(run="a", interval=3, energy_kwh=energy_kwh, curve=curve)
    assert Bid.decode(bid.encode()) == bid


@pytest.mark.parametrize(("lmp", "energy_kwh"), [(-50, 4), (10, 4), (15, 2.5), (20, 1), (30, -0.5), (90, -2)])
def test_an_award_is_read_off_the_curve_which_is_flat_beyond_its_ends(lmp, energy_kwh):
    bid = Bid(run="a", interval=0, energy_kwh=0, curve=[(10, 4), (20, 1), (40, -2)])
    assert bid.award_kwh(lmp) == energy_kwh
