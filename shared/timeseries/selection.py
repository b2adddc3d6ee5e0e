"""Choose the column of values, and the rows of one location."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from shared.errors import InputError
from shared.timeseries.header import Row
from shared.timeseries.names import key
from shared.timeseries.numbers import has_digits, is_number
from shared.timeseries.options import AmbiguityError, listed, quoted
from shared.timeseries.publishers import Publisher
from shared.timeseries.table import Table
from shared.timeseries.time_columns import TimeColumns
from shared.timeseries.units import Kind, Unit, find_unit, kind_of

_LOCATIONS = (
    *("location", "locationname", "node", "nodeid", "nodename", "pnode", "pnodename", "pnodeid"),
    *("bus", "busid", "settlementpoint", "settlementpointname", "region", "regionid", "zone", "area"),
    *("pricearea", "site", "meter", "meterid", "customer"),
)
_COUNTERS = re.compile(r"(?:column1|unnamed0|index|id|row|no|nr|interval|year|month|day|hour|minute)")


@dataclass(frozen=True)
class Choice:
    """A column of values. Where rows mix quantities, `only` is a column and the key it must have."""

    index: int
    name: str
    only: tuple[int, str] | None = None


def find_location_column(table: Table, location: str | None, times: frozenset[int]) -> int | None:
    keys = [key(name) for name in table.header]
    named = [keys.index(name) for name in _LOCATIONS if name in keys]
    named = [at for at in named if at not in times and not table.lines_of_columns]
    if location is None:
        return named[0] if named else None
    labels = [at for at in range(len(keys)) if at not in times and not table.mostly(at, is_number)]
    wanted, candidates = location.strip().casefold(), named + labels
    for _, cells in table.rows() if candidates else ():
        for at in candidates:
            if cells[at].casefold() == wanted:
                return at
    if named:
        return named[0]
    raise InputError(f"{table.source}: has no location {quoted(location)}, and no column of locations")


def choose_column(
    table: Table,
    publisher: Publisher,
    taken: set[int],
    column: str | None,
    kind: Kind | None,
    notes: list[str],
) -> Choice:
    free = [at for at in range(len(table.header)) if at not in taken]
    numeric = [at for at in free if table.mostly(at, is_number)]
    numeric = numeric or [at for at in free if any(map(is_number, table.sample[at]))] or free[-1:]
    main = [at for at in numeric if re.fullmatch(publisher.main_column, key(table.header[at]))]
    if publisher.quantity and main:
        return _choose_quantity(table, publisher.quantity, main[0], column)
    if column is not None:
        at = _named(table, column, free, numeric)
        return Choice(at, table.header[at])
    if not numeric:
        raise InputError(f"{table.source}: found times but no column of values")
    values = [at for at in numeric if not _is_label(table.header[at])] or numeric
    fitting = _of_kind(table, publisher, values, kind) if kind else values
    main += [at for at in numeric if table.subject and key(table.header[at]) == key(table.subject)]
    best = [at for at in main if at in fitting] or fitting
    if len(best) > 1:
        raise AmbiguityError(f"{table.source}: has several columns of values", "column", _names(table, best))
    if others := _names(table, [at for at in values if at != best[0]]):
        notes.append(f"other columns: {listed(others)}")
    if empty := _names(table, [at for at in free if not table.sample[at] and at != best[0]]):
        notes.append(f"columns that look empty: {listed(empty)}")
    return Choice(best[0], table.header[best[0]])


def stated_unit(table: Table, publisher: Publisher, at: int) -> Unit | None:
    """From the publisher, the column's name, the cells themselves or a column of units."""
    name = table.header[at]
    if unit := find_unit(publisher.unit_of(name)) or find_unit(name):
        return unit
    columns = [at] + [at for at, other in enumerate(table.header) if key(other) in ("unit", "units", "uom")]
    for column in columns if key(name) != "cost" else ():
        if len(units := {find_unit(cell) for cell in table.sample[column]} - {None}) > 1:
            raise InputError(f"{table.source}: column {quoted(table.header[column])} mixes several units")
        if units:
            return units.pop()
    return None


def select_rows(
    table: Table, times: TimeColumns, choice: Choice, place: int | None, location: str | None
) -> Iterator[Row]:
    """The rows of the chosen quantity and location. With no location given, there must be only one."""
    wanted = None if location is None else location.strip().casefold()
    seen: dict[str, str] = {}
    for row in table.rows():
        if choice.only and key(row.cells[choice.only[0]]) != choice.only[1]:
            continue
        if place is not None:
            here = row.cells[place].casefold()
            # The word `Total` under the locations is not one of them.
            if here and here not in seen and has_digits(times.stamp(row.cells)):
                seen[here] = row.cells[place]
            if here != wanted if wanted is not None else len(seen) > 1:
                continue
        yield row
    choices = sorted(seen.values(), key=lambda name: (len(name) if name.isdigit() else 0, name))
    if location is None and len(seen) > 1:
        raise AmbiguityError(f"{table.source}: has {len(seen)} locations", "location", choices)
    if location is not None and wanted not in seen:
        raise AmbiguityError(f"{table.source}: has no location {quoted(location)}", "location", choices)


def _choose_quantity(table: Table, quantity: tuple[str, str], values: int, column: str | None) -> Choice:
    at = [key(name) for name in table.header].index(quantity[0])
    wanted = quantity[1] if column is None or key(column) == key(table.header[values]) else column
    found = {key(name): name for name in sorted({row.cells[at] for row in table.rows()}) if name}
    if key(wanted) not in found:
        raise AmbiguityError(f"{table.source}: has no {quoted(wanted)} rows", "column", found.values())
    return Choice(values, found[key(wanted)], (at, key(wanted)))


def _named(table: Table, column: str, free: list[int], numeric: list[int]) -> int:
    """By its exact name, else by its key, else by its name without the unit, else as `column 3`."""
    names = table.header
    for matches in (
        [at for at in free if names[at] == column],
        [at for at in free if key(names[at]) == key(column)],
        [at for at in free if key(re.sub(r"[(\[].*|_[kmKM][wW][hH]?$", "", names[at])) == key(column)],
        [at for at in free if f"column{at + 1}" == key(column)],
    ):
        if len(matches) == 1:
            return matches[0]
        if matches:
            problem = f"{table.source}: has several columns called {quoted(column)}"
            raise AmbiguityError(problem, "column", _names(table, matches))
    problem = f"{table.source}: has no column of values called {quoted(column)}"
    raise AmbiguityError(problem, "column", _names(table, numeric))


def _names(table: Table, columns: list[int]) -> tuple[str, ...]:
    names = table.header
    return tuple(names[at] if names.count(names[at]) == 1 else f"column {at + 1}" for at in columns)


def _is_label(name: str) -> bool:
    return bool(_COUNTERS.fullmatch(key(name))) or key(name) in _LOCATIONS


def _of_kind(table: Table, publisher: Publisher, columns: list[int], kind: Kind) -> list[int]:
    """If some column is of this kind, all but those that are known to be of the other."""
    kinds = {at: kind_of(table.header[at], stated_unit(table, publisher, at)) for at in columns}
    return [at for at in columns if kinds[at] in (kind, None)] if kind in kinds.values() else columns
