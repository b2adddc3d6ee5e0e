"""Collect the chosen rows' times and values, and read the values as numbers."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import chain

from shared.errors import InputError
from shared.timeseries.header import Row
from shared.timeseries.numbers import Decimal, decimal_mark, is_number, parse_number
from shared.timeseries.options import AmbiguityError, quoted
from shared.timeseries.stamps import is_date
from shared.timeseries.table import Table
from shared.timeseries.time_columns import TimeColumns

_ENDS_KEPT = 25


@dataclass
class Readings:
    """Text, row by row. The first few `ends` are enough to show how long an interval is."""

    source: str
    lines: list[int] = field(default_factory=list)
    times: list[str] = field(default_factory=list)
    cells: list[str] = field(default_factory=list)
    ends: list[str] = field(default_factory=list)


def collect(table: Table, rows: Iterable[Row], times: TimeColumns, column: int, notes: list[str]) -> Readings:
    found = Readings(table.source)
    own_line = table.lines_of_columns[column] if table.lines_of_columns else 0
    remarks = []
    for line, cells in rows:
        time, cell = times.stamp(cells), cells[column]
        if not (_could_be_time(time) or is_number(cell)):
            remarks.append(line)
            continue
        found.lines.append(own_line or line)
        found.times.append(time)
        found.cells.append(cell)
        if len(found.ends) < _ENDS_KEPT:
            found.ends.append(times.end(cells))
    # A number with no time is a total at the foot of the table. Anywhere else it is a fault.
    while found.times and not _could_be_time(found.times[-1]):
        remarks.append(found.lines.pop())
        del found.times[-1], found.cells[-1]
    if remarks:
        notes.append(f"{len(remarks):,} of the rows have no time and are left out, from line {min(remarks)}")
    if not found.times:
        raise InputError(f"{table.source}: found no rows with a date and a value")
    return found


def parse_values(
    table: Table, found: Readings, decimal: Decimal | None, notes: list[str]
) -> list[float | None]:
    decimal = decimal or _find_decimal(table, found, notes)
    if decimal == "comma":
        notes.append("numbers have a decimal comma")
    values = []
    for line, cell in zip(found.lines, found.cells, strict=True):
        try:
            values.append(parse_number(cell, decimal))
        except ValueError as error:
            raise InputError(f"{table.source}, line {line}: {quoted(cell)} {error}") from None
    return values


def _could_be_time(text: str) -> bool:
    """A row that begins like a date is data, and at fault if it is not one."""
    return text[:1].isdigit() or is_date(text)


def _find_decimal(table: Table, found: Readings, notes: list[str]) -> Decimal:
    if shown := decimal_mark(found.cells):
        return shown
    doubtful = next((cell for cell in found.cells if ("," in cell or "." in cell) and is_number(cell)), None)
    if doubtful is None:
        return "point"
    if shown := decimal_mark(chain.from_iterable(table.sample)):
        return shown
    if table.delimiter == ";" and "," in doubtful:
        return "comma"
    if table.delimiter != ";" and "." in doubtful:
        return "point"
    if table.delimiter == ",":
        notes.append(f"the comma in {quoted(doubtful)} is taken to mark thousands")
        return "point"
    problem = f"{table.source}: the mark in {quoted(doubtful)} could stand for decimals or for thousands"
    raise AmbiguityError(problem, "decimal", ("point", "comma"))
