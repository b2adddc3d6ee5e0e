"""The two failures that a command reports in one line, without a traceback."""

from pydantic import ValidationError

__all__ = ["InputError", "ServiceError"]


class InputError(ValueError):
    """A user's mistake. The message names the file, the place and the cause. Commands exit 2."""


class ServiceError(RuntimeError):
    """Something that a service depends on has failed. Commands exit 1."""


def describe(error: ValidationError) -> str:
    """The first fault as `key: cause`. It never repeats the value, which may be a secret."""
    faults = error.errors(include_input=False, include_url=False)
    # A misspelt key also leaves the right one missing, and the misspelling is the better clue.
    fault = next((fault for fault in faults if fault["type"] == "extra_forbidden"), faults[0])
    key = ".".join(str(part) for part in fault["loc"])
    cause = (
        "unknown key" if fault["type"] == "extra_forbidden" else fault["msg"].removeprefix("Value error, ")
    )
    return f"{key}: {cause}" if key else cause
