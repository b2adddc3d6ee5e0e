from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from shared.calendar import Calendar


def calendar_from(day, zone, minutes=60):
    return Calendar(datetime.fromisoformat(day).replace(tzinfo=ZoneInfo(zone)), minutes, zone)


@pytest.mark.parametrize(
    ("day", "slots"),
    [
        ("2022-03-13", [0, 1, *range(3, 24)]),
        ("2022-11-06", [0, 1, *range(1, 24)]),
        ("2022-06-01", [*range(24)]),
    ],
)
def test_slots_follow_the_local_clock_face(day, slots):
    calendar = calendar_from(day, "America/Los_Angeles")
    assert [calendar.slot(interval) for interval in range(calendar.first_of_day(1))] == slots
    assert (calendar.day(len(slots) - 1), calendar.day(len(slots))) == (0, 1)


def test_an_evening_is_at_its_clock_time_after_a_change_in_a_half_hour_zone():
    calendar = calendar_from("2022-10-02", "Australia/Adelaide", 15)
    assert calendar.first_of_day(0, 18) == 17 * 4
    assert calendar.local(17 * 4).isoformat() == "2022-10-02T18:00:00+10:30"
