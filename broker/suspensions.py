"""Accounts shut out for a while: one `NAME UNIX_TIME` line each, which mosquitto.sh reads too.

The file has its own lock, so that the ISO never waits behind a bulk enrolment.
"""

import math
import time
from pathlib import Path

from broker.folder import locked
from shared.files import write_atomically

_FILE = "suspensions.v1"


def read_suspensions(folder: Path) -> dict[str, int]:
    """When each suspension that is still in force ends."""
    try:
        text = (folder / _FILE).read_text("ascii", errors="replace")
    except FileNotFoundError:
        return {}
    lines = (line.partition(" ") for line in text.splitlines())
    return {name: int(end) for name, _, end in lines if end.isdecimal() and int(end) > time.time()}


def add_suspension(folder: Path, account: str, seconds: float) -> None:
    """The end is rounded up to a whole second, and an earlier suspension is never cut short."""
    with locked(folder / "suspensions.lock"):
        ends = read_suspensions(folder)
        end = math.ceil(time.time() + seconds)
        if end > ends.get(account, 0):
            ends[account] = end
            write_atomically(
                folder / _FILE, "".join(f"{name} {end}\n" for name, end in ends.items()).encode()
            )
