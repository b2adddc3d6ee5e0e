"""The database's tables, its format version, and how to open it."""

import sqlite3
from pathlib import Path

from pydantic import AwareDatetime, BaseModel, ValidationError

from shared.calendar import Calendar
from shared.errors import InputError, describe
from shared.messages import IntervalMinutes

DATABASE_NAME = "market.db"

# Step n takes format n to n + 1. A released step never changes.
# Every key starts with the interval, so writes append and a query's cost does not grow with history.
_MIGRATIONS = (
    """
    CREATE TABLE market (identity TEXT NOT NULL);
    CREATE TABLE intervals (
        interval INTEGER PRIMARY KEY, status TEXT NOT NULL CHECK (status IN ('cleared', 'missed')),
        bids INTEGER, homes INTEGER, estimates INTEGER, solver TEXT, shock REAL, mean_lmp REAL,
        demand_mw REAL, shed_mw REAL, spill_mw REAL, cost_usd REAL,
        participants_usd REAL, other_load_usd REAL, shed_usd REAL, spill_usd REAL,
        generators_usd REAL, congestion_rent_usd REAL
    );
    CREATE TABLE prices (
        interval INTEGER, bus INTEGER, lmp REAL NOT NULL, energy REAL NOT NULL, congestion REAL NOT NULL,
        demand_mw REAL NOT NULL, shed_mw REAL NOT NULL, spill_mw REAL NOT NULL, PRIMARY KEY (interval, bus)
    ) WITHOUT ROWID;
    -- Each blob is little-endian float64, in the grid's order.
    CREATE TABLE dispatches (
        interval INTEGER PRIMARY KEY,
        generation_mw BLOB NOT NULL, flow_mw BLOB NOT NULL, line_price BLOB NOT NULL
    );
    CREATE TABLE bids (
        interval INTEGER, participant TEXT, bus INTEGER NOT NULL, bid BLOB NOT NULL,
        PRIMARY KEY (interval, participant)
    ) WITHOUT ROWID;
    CREATE TABLE ledger (
        interval INTEGER, participant TEXT, bus INTEGER NOT NULL, energy_kwh REAL NOT NULL, lmp REAL NOT NULL,
        amount_usd REAL NOT NULL, estimated INTEGER NOT NULL, PRIMARY KEY (interval, participant)
    ) WITHOUT ROWID;
    CREATE TABLE shocks (
        start_interval INTEGER, kind TEXT, end_interval INTEGER NOT NULL, announced_interval INTEGER NOT NULL,
        size REAL NOT NULL, declared INTEGER NOT NULL, PRIMARY KEY (start_interval, kind)
    ) WITHOUT ROWID;
    """,
)
FORMAT = len(_MIGRATIONS)
_APPLICATION_ID = int.from_bytes(b"GrFd")


class Identity(BaseModel):
    """What a market is. It is fixed at the first start, since the history means nothing otherwise."""

    run: str
    start: AwareDatetime
    scenario: str
    seed: int
    interval_minutes: IntervalMinutes
    timezone: str
    wall_clock: bool
    buses: list[int]
    generators: list[int]
    lines: list[tuple[int, int]]

    @property
    def calendar(self) -> Calendar:
        return Calendar(self.start, self.interval_minutes, self.timezone)


def read_identity(path: Path, text: str) -> Identity:
    try:
        return Identity.model_validate_json(text)
    except ValidationError as error:
        raise InputError(f"{path}: the market's record is damaged ({describe(error)})") from None


def open_for_writing(path: Path) -> sqlite3.Connection:
    """Create or migrate the database. A commit returns only once it is on the disk."""
    path.touch(mode=0o600)  # the ledger is private
    database = sqlite3.connect(path, check_same_thread=False)
    try:
        version = check_format(database, path)
        database.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL")
        for number, step in enumerate(_MIGRATIONS[version:], version + 1):
            marks = f"PRAGMA user_version = {number}; PRAGMA application_id = {_APPLICATION_ID};"
            database.executescript(f"BEGIN; {step} {marks} COMMIT")
    except BaseException:
        database.close()
        raise
    return database


def open_for_reading(path: Path) -> sqlite3.Connection:
    if not path.is_file():
        raise InputError(f"{path}: no market is stored here")
    return sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro", uri=True, check_same_thread=False)


def check_format(database: sqlite3.Connection, path: Path) -> int:
    """The format of a database that this release can use, which is 0 for an empty one."""
    try:
        ((version, owner, tables),) = database.execute(
            "SELECT *, (SELECT count(*) FROM sqlite_master) FROM pragma_user_version, pragma_application_id"
        )
    except sqlite3.DatabaseError as error:
        raise InputError(f"{path}: {error}") from None
    if tables and owner != _APPLICATION_ID:
        raise InputError(f"{path}: not a Gridfield database")
    if version > FORMAT:
        raise InputError(f"{path}: format {version} needs a newer release; this one reads up to {FORMAT}")
    return int(version)
