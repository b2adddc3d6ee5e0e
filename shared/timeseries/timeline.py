"""Put readings on a regular UTC grid, through clock changes. All times here are minutes since 1970."""

from collections import Counter
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta, tzinfo
from itertools import groupby, pairwise

from shared.errors import InputError
from shared.timeseries.limits import MAX_INTERVALS
from shared.timeseries.options import AmbiguityError
from shared.timeseries.stamps import DAY, Stamp

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MINUTE = timedelta(minutes=1)
# So many equal, longer steps in a row are a change of interval and not a run of gaps.
_RUN_OF_STEPS = 12


def moment(minutes: int) -> datetime:
    return _EPOCH + minutes * _MINUTE


def _shown(wall: int) -> str:
    return f"{moment(wall):%Y-%m-%d %H:%M}"


class ClashError(InputError):
    """Two lines give different values for one time."""

    def __init__(self, message: str, lines: tuple[int, int] = (0, 0)) -> None:
        super().__init__(message)
        self.lines = lines


@dataclass
class Timeline:
    """Readings by UTC stamp. `zone` is that of the stamps that carry no offset."""

    source: str
    zone: tzinfo | None
    at_end: bool
    notes: list[str]
    values: dict[int, float | None] = field(default_factory=dict)
    lines: dict[int, int] = field(default_factory=dict)
    _steady_offsets: dict[int, int | None] = field(default_factory=dict)

    def add_all(self, lines: list[int], stamps: list[Stamp], values: list[float | None]) -> None:
        # Only the order of its rows tells the two passes of a repeated hour apart.
        backwards = 2 * sum(a.wall > b.wall for a, b in pairwise(stamps)) > len(stamps)
        skipped, repeats, twice = [], 0, set()
        for at in reversed(range(len(stamps))) if backwards else range(len(stamps)):
            wall, offset = stamps[at]
            instants = self._instants(wall) if offset is None else [wall - offset]
            if not instants:
                skipped.append((lines[at], wall, values[at]))
                continue
            if len(instants) > 1:
                twice.add(_shown(wall)[:10])
            repeats += not self._add(lines[at], wall, instants, values[at])
        for line, wall, value in skipped:
            self._add_skipped(line, wall, value)
        if repeats:
            self.notes.append(f"{repeats:,} repeated rows are counted once")
        self.notes += [
            f"clocks go back on {day}: the earlier row is the earlier hour" for day in sorted(twice)
        ]

    def grid(self, stated_minutes: int | None) -> tuple[int, int, list[float | None]]:
        """The first interval's start, the interval, and the values with None for gaps."""
        if all(value is None for value in self.values.values()):
            raise InputError(f"{self.source}: the column holds no values")
        instants = sorted(self.values)
        step = self._step(instants, stated_minutes)
        first, last = instants[0], instants[-1]
        if (last - first) // step >= MAX_INTERVALS:
            raise InputError(
                f"{self.source}: from line {self.lines[first]} to line {self.lines[last]} is more than"
                f" the limit of {MAX_INTERVALS:,} intervals"
            )
        values = [self.values.get(instant) for instant in range(first, last + 1, step)]
        return first - step * self.at_end, step, values

    def _add(self, line: int, wall: int, instants: list[int], value: float | None) -> bool:
        """Take the first of `instants` that is free. False if the row only repeats another."""
        for instant in instants:
            if instant not in self.values:
                self.values[instant], self.lines[instant] = value, line
                return True
        if value is None or any(self.values[instant] == value for instant in instants):
            return False
        if self.values[instant] is not None:
            other = self.lines[instant]
            message = f"{self.source}, line {line}: {_shown(wall)} has a different value on line {other}"
            raise ClashError(message, (other, line))
        self.values[instant], self.lines[instant] = value, line
        return False

    def _add_skipped(self, line: int, wall: int, value: float | None) -> None:
        """A time that the clocks jumped over is a blank filler, or a meter's name for the hour after."""
        offset = self._offset(wall, fold=0)
        is_free = wall - offset not in self.values
        if value is not None and is_free:
            self.values[wall - offset], self.lines[wall - offset] = value, line
        elif value:
            raise AmbiguityError(
                f"{self.source}, line {line}: {_shown(wall)} does not exist in {self.zone},"
                " so the file may keep standard time all year",
                "timezone",
                [f"UTC{'-' if offset < 0 else '+'}{abs(offset) // 60:02}:{abs(offset) % 60:02}"],
            )
        outcome = "are read as the hour after" if value is not None and is_free else "are empty, and left out"
        note = f"clocks go forward on {_shown(wall)[:10]}: rows in the skipped hour {outcome}"
        if note not in self.notes[-2:]:
            self.notes.append(note)

    def _instants(self, wall: int) -> list[int]:
        """When the clock showed this: never, once or twice."""
        day = wall // DAY
        if day not in self._steady_offsets:
            before, after = self._offset((day - 1) * DAY, fold=0), self._offset((day + 2) * DAY, fold=0)
            self._steady_offsets[day] = before if before == after else None
        if (steady := self._steady_offsets[day]) is not None:
            return [wall - steady]
        # An interval that ends as the clocks change may be stamped by the old clock or the new.
        shown = (wall, wall - 1) if self.at_end else (wall,)
        pairs = [(self._offset(time, fold=0), self._offset(time, fold=1)) for time in shown]
        return sorted({wall - offset for pair in pairs if pair[0] >= pair[1] for offset in pair})

    def _offset(self, wall: int, *, fold: int) -> int:
        return (moment(wall).replace(tzinfo=self.zone, fold=fold).utcoffset() or timedelta()) // _MINUTE

    def _step(self, instants: list[int], stated: int | None) -> int:
        steps = [later - earlier for earlier, later in pairwise(instants)]
        counts = Counter(steps)
        if not (stated or steps):
            raise InputError(f"{self.source}: one row does not show how long an interval is")
        step = stated or max(counts, key=lambda step: (step <= 60, counts[step], -step))
        if 60 % step:
            raise InputError(f"{self.source}: rows are {step:,} minutes apart, which does not divide an hour")
        at = 0
        for minutes, run in groupby(steps):
            length = sum(1 for _ in run)
            if minutes != step and minutes <= 60 and length >= _RUN_OF_STEPS:
                raise InputError(
                    f"{self.source}, line {self.lines[instants[at]]}: rows are {minutes} minutes apart here"
                    f" and {step} elsewhere; split the file where the interval changes"
                )
            at += length
        phase = Counter(instant % step for instant in instants).most_common(1)[0][0]
        if (stray := next((instant for instant in instants if instant % step != phase), None)) is not None:
            raise InputError(
                f"{self.source}, line {self.lines[stray]}: the time is off the {step}-minute grid"
            )
        return step
