"""Compare column names by their words, whatever the case, spacing and punctuation."""

import re
from functools import lru_cache

TIME_WORDS = frozenset(
    {"date", "time", "datetime", "timestamp", "start", "end", "epoch", "unix", "utc", "year", "day", "ts"}
    | {"datum", "zeit", "zeitstempel", "fecha"}
)


@lru_cache(maxsize=4096)
def key(name: str) -> str:
    """`Interval Start` and `interval_start` have the same key."""
    return "".join(filter(str.isalnum, name.casefold())) or name


def words(name: str) -> set[str]:
    """The words of `intervalEnd_utc` are interval, end and utc."""
    return set(re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold()))


def marks_end(name: str) -> bool:
    return bool(words(name) & {"end", "ending", "ende", "to", "bis", "he"}) or any(
        part in key(name) for part in ("endtime", "enddate", "intervalend", "periodend", "hourend")
    )


def marks_start(name: str) -> bool:
    return bool(words(name) & {"from", "von"}) or any(part in key(name) for part in ("start", "begin"))
