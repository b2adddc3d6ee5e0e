"""Turn a table with one column for each time of day into one with a row for each time."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

from shared.errors import InputError
from shared.timeseries.header import Row
from shared.timeseries.limits import MAX_COLUMNS, MAX_ROWS
from shared.timeseries.stamps import DAY, clock_minutes, is_date
from shared.timeseries.table import Table

_MOST_LABELS = 20
_DATE_IN_TITLE = re.compile(r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}")


def lengthen(table: Table, notes: list[str]) -> Table:
    """Rows are either days, or named series of the one day that the corner cell or the title gives."""
    clocks = {at: found for at, name in enumerate(table.header) if (found := clock_minutes(name)) is not None}
    labels = list(range(min(clocks)))
    first, last = min(clocks), max(clocks)
    times = {at: table.header[at] for at in clocks}
    time_name = "time"
    if clocks[last] in (0, DAY) and clocks[first] == 0:
        del times[last]
        notes.append("the closing midnight belongs to the next day, and is left out")
    elif clocks[last] in (0, DAY):
        times[last], time_name = "24:00", "time ending"
    if table.line_count * len(times) > MAX_ROWS:
        raise InputError(f"{table.source}: more than the limit of {MAX_ROWS:,} values")
    if len(labels) <= _MOST_LABELS and any(table.mostly(at, is_date) for at in labels):
        return _row_per_day(table, labels, times, time_name)
    return _row_per_series(table, times, time_name)


def _row_per_day(table: Table, labels: list[int], times: dict[int, str], time_name: str) -> Table:
    def rows() -> Iterator[Row]:
        for line, cells in table.rows():
            for at, time in times.items():
                yield Row(line, [*cells[: len(labels)], time, cells[at]])

    header = [*table.header[: len(labels)], time_name, "value"]
    return replace(table, header=header, rows=rows, line_count=table.line_count * len(times))


def _row_per_series(table: Table, times: dict[int, str], time_name: str) -> Table:
    corner = table.header[0]
    day = _DATE_IN_TITLE.search(corner) or _DATE_IN_TITLE.search(table.title)
    if not day:
        raise InputError(f"{table.source}: the columns are times of day, but no date stands before them")
    series = [row for row in islice(table.rows(), MAX_COLUMNS + 1) if row.cells[0]]
    if not 0 < len(series) <= MAX_COLUMNS:
        raise InputError(f"{table.source}: expected 1 to {MAX_COLUMNS:,} named rows under the times of day")

    def rows() -> Iterator[Row]:
        for at, time in times.items():
            yield Row(series[0].line, [day[0], time, *(row.cells[at] for row in series)])

    return replace(
        table,
        header=["date", time_name, *(" ".join(row.cells[0].split()) for row in series)],
        rows=rows,
        line_count=len(times),
        subject=corner.partition(day[0])[0].strip(),
        lines_of_columns=(0, 0, *(row.line for row in series)),
    )
