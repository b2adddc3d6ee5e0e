"""Ask for the option that settles what a file leaves open."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from shared.errors import InputError

_CHOICES_SHOWN = 12


class AmbiguityError(InputError):
    """A file can be read in several ways. `option` is the keyword of `read_series` that settles it."""

    def __init__(self, problem: str, option: str, choices: Iterable[str], flag: str | None = None) -> None:
        self.problem, self.option, self.choices = problem, option, tuple(choices)
        self.flag = flag or "--" + option.replace("_", "-")
        super().__init__(problem, option, self.choices, self.flag)

    def __str__(self) -> str:
        if not self.choices:
            return self.problem
        return f"{self.problem}; choose with {self.flag}: {listed(self.choices)}"

    def spelled(self, flag: str) -> "AmbiguityError":
        """The same error for a caller whose option is called `flag`."""
        return AmbiguityError(self.problem, self.option, self.choices, flag)


@contextmanager
def options_named(pattern: str = "--{}", /, **names: str) -> Iterator[None]:
    """Respell any ambiguity in the block: `options_named("--load-{}", timezone="--timezone")`."""
    try:
        yield
    except AmbiguityError as error:
        option = error.option.replace("_", "-") if pattern.startswith("-") else error.option
        raise error.spelled(names.get(error.option, pattern.format(option))) from None


def quoted(text: str) -> str:
    """A piece of the user's file, made safe and short enough for a one-line message."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listed(choices: tuple[str, ...]) -> str:
    shown = ", ".join(quoted(choice) for choice in choices[:_CHOICES_SHOWN])
    return shown if len(choices) <= _CHOICES_SHOWN else f"{shown} and {len(choices) - _CHOICES_SHOWN} more"
