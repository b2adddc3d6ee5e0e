"""Collect the chosen rows' times and values, and read the values as numbers."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import chain

from shared.errors import InputError
from shared.timeseries.numbers import Decimal, decimal_mark, is_number, parse_number
from shared.timeseries.options import AmbiguityError, quoted
from shared.timeseries.stamps import is_date
from shared.timeseries.table import Row, Table
from shared.timeseries.time_columns import TimeColumns

_ENDS_KEPT = 25
_FOOTER_ROWS = 20


@dataclass
class Readings:
    """Text, row by row. The first few `ends` are enough to show how long an interval is."""

    lines: list[int] = field(default_factory=list)
    times: list[str] = field(default_factory=list)
    cells: list[str] = field(default_factory=list)
    ends: list[str] = field(default_factory=list)


def collect(table: Table, rows: Iterable[Row], times: TimeColumns, column: int, notes: list[str]) -> Readings:
    found = Readings()
    own_line = table.lines_of_columns[column] if table.lines_of_columns else 0
    for line, cells in rows:
        found.lines.append(own_line or line)
        found.times.append(times.stamp(cells))
        found.cells.append(cells[column])
        if len(found.ends) < _ENDS_KEPT:
            found.ends.append(times.end(cells))
    footer = []
    while found.times and len(footer) < _FOOTER_ROWS and _is_footer(found.times[-1], found.cells[-1]):
        footer.append(found.lines.pop())
        del found.times[-1], found.cells[-1]
    if footer:
        notes.append(f"the text from line {footer[-1]} on has no time, and is left out")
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


def _is_footer(time: str, cell: str) -> bool:
    """A total or a remark. A row that begins like a date is data, and so is at fault if it is not one."""
    has_digits = any(map(str.isdigit, time))
    return not has_digits or not (time[0].isdigit() or is_date(time) or is_number(cell))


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
