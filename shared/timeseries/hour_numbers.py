"""Markets number the hours of a day from 1, so the days of clock changes run to 23 or 25."""

from collections import defaultdict
from datetime import timedelta, tzinfo

from shared.timeseries.stamps import DAY, DateOrder, Stamp, parse_stamp
from shared.timeseries.timeline import moment


def stamps_of_changed_days(texts: list[str], order: DateOrder, zone: tzinfo) -> dict[int, Stamp]:
    """By row, the ends of those hours that count from midnight and so do not show the clock."""
    days: dict[str, list[tuple[int, int]]] = defaultdict(list)
    for row, text in enumerate(texts):
        day, _, number = text.removesuffix(":00").rpartition(" ")
        if number.isdecimal() and len(number) < 3:
            days[day].append((row, int(number)))
    stamps = {}
    for day, rows in days.items():
        midnight = parse_stamp(day, order)
        if midnight is None or len(rows) not in (23, 25):
            continue
        before, after = (_offset(midnight.wall + minutes, zone) for minutes in (0, DAY))
        hours = [hour for _, hour in rows]
        if sorted(hours) != list(range(1, (DAY + before - after) // 60 + 1)):
            continue
        # CAISO calls the repeated hour 25, and lists it in its place: 1, 2, 25, 3.
        if [hour for hour in hours if hour != 25] == list(range(1, 25)):
            hours = sorted(hours)
        for (row, _), hour in zip(rows, hours, strict=True):
            stamps[row] = Stamp(midnight.wall + 60 * hour, before)
    return stamps


def _offset(wall: int, zone: tzinfo) -> int:
    return (moment(wall).replace(tzinfo=zone).utcoffset() or timedelta()) // timedelta(minutes=1)
