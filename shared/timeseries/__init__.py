"""Load, solar and price files, read as they are downloaded. Standard library only: it runs on the device."""

from shared.timeseries.options import AmbiguityError
from shared.timeseries.options import options_named as options_named
from shared.timeseries.reader import read_series
from shared.timeseries.series import Series

__all__ = ["AmbiguityError", "Series", "read_series"]
