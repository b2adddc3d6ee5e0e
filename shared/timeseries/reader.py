"""Read one series from a file: find the table, choose a column, read its times, and lay out the grid."""

from dataclasses import dataclass, replace
from datetime import datetime, timedelta, tzinfo
from os import PathLike
from pathlib import Path
from typing import Literal

from shared.errors import InputError
from shared.text import read_text
from shared.timeseries import dates, selection, zones
from shared.timeseries.limits import MAX_BYTES
from shared.timeseries.numbers import Decimal, is_number
from shared.timeseries.options import AmbiguityError, quoted
from shared.timeseries.publishers import Publisher, recognise
from shared.timeseries.readings import Readings, collect, parse_values
from shared.timeseries.series import Series
from shared.timeseries.stamps import DAY, DateOrder, Stamp
from shared.timeseries.table import Table, find_table, is_wide
from shared.timeseries.time_columns import TimeColumns, find_time_columns
from shared.timeseries.timeline import ClashError, Timeline, moment
from shared.timeseries.units import KILO, Kind, Unit, find_unit
from shared.timeseries.wide import lengthen


@dataclass(frozen=True)
class _Options:
    column: str | None
    location: str | None
    zone: tzinfo | None
    date_order: DateOrder | None
    stamps: Literal["start", "end"] | None
    unit: Unit | None
    decimal: Decimal | None
    kind: Kind | None


def read_series(
    path: str | PathLike[str],
    *,
    column: str | None = None,
    location: str | None = None,
    timezone: str | None = None,
    date_order: DateOrder | None = None,
    stamps: Literal["start", "end"] | None = None,
    unit: str | None = None,
    decimal: Decimal | None = None,
    kind: Kind | None = None,
) -> Series:
    """The series in a file of times and values. Raises AmbiguityError where an option must settle it.

    `timezone` is the local clock, and the zone of any times that do not state their own. `kind` says what
    the caller is after, which settles the column in a file with one price and one load.
    """
    source = str(path)
    zone = zones.find_zone(timezone) if timezone else None
    if timezone and not zone:
        raise AmbiguityError(f"{source}: unknown time zone {quoted(timezone)}", "timezone", zones.EXAMPLES)
    given_unit = find_unit(unit) if unit else None
    if unit and not given_unit:
        raise AmbiguityError(f"{source}: unknown unit {quoted(unit)}", "unit", [*KILO, "USD/MWh", "c/kWh"])
    for option, value, choices in (
        ("date_order", date_order, dates.ORDERS),
        ("stamps", stamps, ("start", "end")),
        ("decimal", decimal, ("point", "comma")),
    ):
        if value is not None and value not in choices:
            raise AmbiguityError(f"{source}: unknown setting {quoted(value)}", option, choices)
    table = find_table(source, read_text(Path(path), max_bytes=MAX_BYTES))
    return _read(table, _Options(column, location, zone, date_order, stamps, given_unit, decimal, kind))


def _read(table: Table, options: _Options) -> Series:
    notes: list[str] = []
    if is_wide(table.header):
        table = lengthen(table, notes)
    publisher = recognise(table)
    if publisher.name:
        notes.insert(0, f"read as {publisher.name}")
    times = find_time_columns(table)
    place = selection.find_location_column(table, options.location, times.used)
    taken = set(times.used) if place is None else {*times.used, place}
    choice = selection.choose_column(table, publisher, taken, options.column, options.kind, notes)
    rows = selection.select_rows(table, choice, place, options.location)
    found = collect(table, rows, times, choice.index, notes)
    values = parse_values(table, found, options.decimal, notes)
    unit = options.unit or selection.stated_unit(table, publisher, choice.index)
    if unit and unit.scale != 1:
        values = [None if value is None else value * unit.scale for value in values]
        notes.append(f"values are converted to {unit.name}")
    try:
        series = _lay_out(table.source, publisher, times, found, values, options, notes)
    except ClashError as clash:
        if options.location is None:
            _ask_for_location(table, choice, clash, taken)
        raise InputError(str(clash)) from None
    if gaps := series.gaps():
        first = f"{series.local(gaps[0][0]):%Y-%m-%d %H:%M}"
        notes.append(f"no value for {series.values.count(None):,} of the intervals, first at {first}")
    return replace(series, unit=unit.name if unit else None, column=choice.name, notes=tuple(notes))


def _lay_out(
    source: str,
    publisher: Publisher,
    times: TimeColumns,
    found: Readings,
    values: list[float | None],
    options: _Options,
    notes: list[str],
) -> Series:
    order = options.date_order or dates.find_date_order(
        source, times.name, found.times, publisher.date_order, notes
    )
    stamps = dates.parse_stamps(source, found.lines, found.times, order)
    stated = zones.zone_in_name(times.name) or zones.find_zone(publisher.stamp_zone or "")
    home = options.zone or zones.find_zone(publisher.home_zone or "")
    zone = stated or home
    if bare := next((at + 1 for at, stamp in enumerate(stamps) if stamp.offset is None), 0):
        if zone is None:
            problem = (
                f"{source}, line {found.lines[bare - 1]}: {quoted(found.times[bare - 1])} has no time zone"
            )
            raise AmbiguityError(problem, "timezone", zones.EXAMPLES)
        notes.append(f"times are in {zone}")
    at_end = _are_ends(options.stamps or publisher.stamps, times, found, stamps, notes)
    timeline = Timeline(source, zone, at_end, notes)
    timeline.add_all(found.lines, stamps, values)
    start, step, grid = timeline.grid(dates.stated_minutes(stamps, found.ends, order))
    offsets = () if home or stated else _offsets_shown(stamps)
    return Series(moment(start), step, tuple(grid), source=source, zone=home or stated, offsets=offsets)


def _are_ends(
    given: str | None, times: TimeColumns, found: Readings, stamps: list[Stamp], notes: list[str]
) -> bool:
    """Whether a stamp marks the end of its interval. A day that runs to 24:00 and has no 00:00 says so."""
    midnights = [text for text, stamp in zip(found.times, stamps, strict=True) if stamp.wall % DAY == 0]
    to_24 = bool(midnights) and all(" 24:00" in text or "T24:00" in text for text in midnights)
    at_end = given == "end" if given else times.at_end or to_24
    walls = [stamp.wall for stamp in stamps]
    if at_end:
        notes.append("each time marks the end of its interval")
    elif not (given or any(found.ends)) and 0 < min(walls) % DAY <= 60 and max(walls) % DAY == 0:
        notes.append("times are taken as starts, but the last is midnight, so they may be ends")
    return at_end


def _offsets_shown(stamps: list[Stamp]) -> tuple[tuple[datetime, timedelta], ...]:
    if len({stamp.offset for stamp in stamps}) == 1:
        stamps = stamps[:1]
    changes: list[tuple[int, int]] = []
    for instant, offset in sorted((wall - (offset or 0), offset or 0) for wall, offset in stamps):
        if not changes or changes[-1][1] != offset:
            changes.append((instant, offset))
    return tuple((moment(instant), timedelta(minutes=offset)) for instant, offset in changes)


def _ask_for_location(table: Table, choice: selection.Choice, clash: ClashError, taken: set[int]) -> None:
    """If a label tells two clashing rows apart, that column holds locations, whatever it is called."""
    rows = {line: cells for line, cells in table.rows() if line in clash.lines}
    for at, pair in enumerate(zip(*rows.values(), strict=False)):
        if at not in taken and len(set(pair) - {""}) > 1 and not any(map(is_number, pair)):
            for _ in selection.select_rows(table, choice, at, None):
                pass
