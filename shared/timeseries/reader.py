"""Read one series from a file: find the table, choose a column, read its times, and lay out the grid."""

from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Literal

from shared.errors import InputError
from shared.text import read_text
from shared.timeseries import dates, selection, zones
from shared.timeseries.header import is_wide
from shared.timeseries.layout import TimeOptions, lay_out
from shared.timeseries.limits import MAX_BYTES
from shared.timeseries.numbers import Decimal, is_number
from shared.timeseries.options import AmbiguityError, quoted
from shared.timeseries.publishers import recognise
from shared.timeseries.readings import collect, parse_values
from shared.timeseries.series import Series
from shared.timeseries.stamps import DateOrder
from shared.timeseries.table import Table, find_table
from shared.timeseries.time_columns import TimeColumns, find_time_columns
from shared.timeseries.timeline import ClashError
from shared.timeseries.units import KILO, Kind, Unit, find_unit
from shared.timeseries.wide import lengthen


@dataclass(frozen=True)
class _Options:
    column: str | None
    location: str | None
    time: TimeOptions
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
    return _read(
        table, _Options(column, location, TimeOptions(zone, date_order, stamps), given_unit, decimal, kind)
    )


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
    rows = selection.select_rows(table, times, choice, place, options.location)
    found = collect(table, rows, times, choice.index, notes)
    values = parse_values(table, found, options.decimal, notes)
    unit = options.unit or selection.stated_unit(table, publisher, choice.index)
    if unit and unit.scale != 1:
        values = [None if value is None else value * unit.scale for value in values]
        notes.append(f"values are converted to {unit.name}")
    try:
        series = lay_out(found, values, times, publisher, options.time, notes)
    except ClashError as clash:
        if options.location is None:
            _ask_for_location(table, times, choice, clash)
        raise InputError(str(clash)) from None
    if gaps := series.gaps():
        first = f"{series.local(gaps[0][0]):%Y-%m-%d %H:%M}"
        notes.append(f"no value for {series.values.count(None):,} of the intervals, first at {first}")
    return replace(series, unit=unit.name if unit else None, column=choice.name, notes=tuple(notes))


def _ask_for_location(table: Table, times: TimeColumns, choice: selection.Choice, clash: ClashError) -> None:
    """If a label tells two clashing rows apart, that column holds locations, whatever it is called."""
    rows = {line: cells for line, cells in table.rows() if line in clash.lines}
    for at, pair in enumerate(zip(*rows.values(), strict=False)):
        if at not in times.used and len(set(pair) - {""}) > 1 and not any(map(is_number, pair)):
            for _ in selection.select_rows(table, times, choice, at, None):
                pass
