"""Queries on the market's history. Each is a short transaction, so none holds up the writer."""

import sqlite3
from contextlib import closing
from pathlib import Path
from typing import Any

from iso_service.store.schema import Identity, check_format, open_for_reading, read_identity
from shared.errors import InputError

Row = dict[str, Any]


class Reader:
    """Safe to share between threads. Rows come oldest first."""

    def __init__(self, path: Path) -> None:
        self._path = path

    def query(self, sql: str, *values: object) -> list[Row]:
        with closing(open_for_reading(self._path)) as database:
            cursor = database.execute(sql, values)
            names = [column[0] for column in cursor.description]
            return [dict(zip(names, row, strict=True)) for row in cursor]

    def identity(self) -> Identity:
        """It also checks that this release can read the file, so call it first."""
        with closing(open_for_reading(self._path)) as database:
            version = check_format(database, self._path)
        if not (version and (rows := self.query("SELECT identity FROM market"))):
            raise InputError(f"{self._path}: no market is stored here")
        return read_identity(self._path, rows[0]["identity"])

    def last_cleared(self) -> int | None:
        last: int | None = self.query("SELECT max(interval) AS last FROM dispatches")[0]["last"]
        return last

    def prices(self, span: range, limit: int, *, from_bus: int = -(2**63)) -> list[Row]:
        """Every bus's rows. In the first interval they begin at `from_bus`."""
        where = "(interval, bus) >= (?, ?) AND interval < ?"
        sql = f"SELECT * FROM prices WHERE {where} ORDER BY interval, bus LIMIT ?"
        return self.query(sql, span.start, from_bus, span.stop, limit)

    def bus_prices(self, span: range, limit: int, bus: int) -> list[Row]:
        return self._each_interval("prices", "bus", bus, span, limit)

    def ledger(self, span: range, limit: int, participant: str) -> list[Row]:
        return self._each_interval("ledger", "participant", participant, span, limit)

    def ledger_totals(self, span: range, participant: str) -> Row:
        sums = "count(*) AS intervals, total(estimated) AS estimated, total(energy_kwh) AS energy_kwh"
        sql = f"SELECT {sums}, total(amount_usd) AS amount_usd {_join('ledger', 'participant')}"
        return self.query(sql, participant, span.start, span.stop)[0]

    def intervals(self, span: range, limit: int) -> list[Row]:
        return self._span("intervals", "interval", span, limit)

    def dispatches(self, span: range, limit: int) -> list[Row]:
        return self._span("dispatches", "interval", span, limit)

    def shocks(self, span: range, limit: int) -> list[Row]:
        """The shocks that start in the span."""
        return self._span("shocks", "start_interval", span, limit)

    def back_up(self, path: Path) -> None:
        """Write a consistent copy, while the market runs."""
        path.touch(mode=0o600, exist_ok=False)
        try:
            with closing(open_for_reading(self._path)) as source, closing(sqlite3.connect(path)) as copy:
                source.backup(copy)
        except BaseException:
            path.unlink()  # half a copy must not pass for a backup
            raise

    def _span(self, table: str, key: str, span: range, limit: int) -> list[Row]:
        sql = f"SELECT * FROM {table} WHERE {key} >= ? AND {key} < ? ORDER BY {key} LIMIT ?"
        return self.query(sql, span.start, span.stop, limit)

    def _each_interval(self, table: str, key: str, value: object, span: range, limit: int) -> list[Row]:
        sql = f"SELECT {table}.* {_join(table, key)} ORDER BY intervals.interval LIMIT ?"
        return self.query(sql, value, span.start, span.stop, limit)


def _join(table: str, key: str) -> str:
    """CROSS JOIN makes SQLite look up one row an interval, instead of scanning all the others' rows."""
    return (
        f"FROM intervals CROSS JOIN {table} ON {table}.interval = intervals.interval AND {table}.{key} = ?"
        " WHERE intervals.interval >= ? AND intervals.interval < ?"
    )
