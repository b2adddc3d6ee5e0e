"""Load, solar and price files, read as they are downloaded. Standard library only: it runs on the device."""

from shared.timeseries.options import AmbiguityError, options_named
from shared.timeseries.reader import read_series
from shared.timeseries.series import Series

__all__ = ["AmbiguityError", "Series", "options_named", "read_series"]
