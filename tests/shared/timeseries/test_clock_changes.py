from datetime import UTC, datetime, timedelta

import pytest

from shared.timeseries import AmbiguityError

PACIFIC = "America/Los_Angeles"
SPRING, AUTUMN = "2024-03-10", "2024-11-03"
MIDNIGHT = {SPRING: datetime(2024, 3, 10, 8, tzinfo=UTC), AUTUMN: datetime(2024, 11, 3, 7, tzinfo=UTC)}


def day_of(day, hours):
    return "time,kW\n" + "".join(f"{day} {hour:02}:00,{value}\n" for value, hour in enumerate(hours))


@pytest.mark.parametrize(
    ("day", "hours", "stamps"),
    [
        (SPRING, [0, 1, 3, 4], "start"),
        (SPRING, [0, 1, 2, 4], "start"),
        (SPRING, [1, 2, 4, 5], "end"),
        (SPRING, [1, 3, 4, 5], "end"),
        (AUTUMN, [0, 1, 1, 2], "start"),
        (AUTUMN, [1, 1, 2, 3], "end"),
        (AUTUMN, [1, 2, 2, 3], "end"),
    ],
)
def test_each_way_of_writing_the_change_gives_four_hours_in_a_row(read, day, hours, stamps):
    series = read(day_of(day, hours), timezone=PACIFIC, stamps=stamps)
    assert (series.start, series.values) == (MIDNIGHT[day], (0, 1, 2, 3))


@pytest.mark.parametrize(
    ("day", "hours"),
    [
        (SPRING, [*range(1, 24)]),
        (SPRING, [1, 2, *range(4, 25)]),
        (AUTUMN, [*range(1, 26)]),
        (AUTUMN, [1, 2, 25, *range(3, 25)]),
        (AUTUMN, [1, 2, *range(2, 25)]),
    ],
)
def test_each_way_of_numbering_the_hours_gives_the_whole_day(read, day, hours):
    rows = "".join(f"{day},{hour},{value}\n" for value, hour in enumerate(hours))
    series = read("date,hour,price\n" + rows, timezone=PACIFIC)
    assert (series.start, series.values) == (MIDNIGHT[day], tuple(range(len(hours))))


def test_a_newest_first_file_has_the_later_pass_first(read):
    assert read(day_of(AUTUMN, [3, 2, 1, 1, 0]), timezone=PACIFIC).values == (4, 3, 2, 1, 0)


def test_a_repeated_hour_that_is_listed_once_leaves_a_gap(read):
    assert read(day_of(AUTUMN, [0, 1, 2]), timezone=PACIFIC).values == (0, 1, None, 2)


def test_a_clock_that_never_changes_is_told_its_fixed_offset(read):
    with pytest.raises(AmbiguityError, match=r"line 4: .* does not exist .* --timezone: 'UTC-08:00'"):
        read(day_of(SPRING, range(4)), timezone=PACIFIC)
    assert read(day_of(SPRING, range(4)), timezone="UTC-08:00").values == (0, 1, 2, 3)


def test_local_time_follows_the_offsets_that_the_file_showed(read):
    series = read(f"time,kW\n{AUTUMN} 01:00-08:00,2\n{AUTUMN} 00:00-07:00,0\n{AUTUMN} 01:00-07:00,1\n")
    clock = [f"{series.local(series.start + timedelta(hours=hour)):%H%z}" for hour in range(-1, 4)]
    assert clock == ["23-0700", "00-0700", "01-0700", "01-0800", "02-0800"]


def test_a_zone_stated_by_the_file_is_kept_and_the_option_sets_only_the_local_clock(read):
    series = read(f"time_utc,kW\n{SPRING} 08:00,1\n{SPRING} 09:00,2\n", timezone=PACIFIC)
    assert series.local(series.start).isoformat() == "2024-03-10T00:00:00-08:00"
