"""How large a time-series file may be. Below these limits, time and memory grow linearly."""

MAX_BYTES = 128 * 2**20
MAX_ROWS = 2_000_000
MAX_COLUMNS = 2_000
# Gaps count too, so that two rows far apart cannot exhaust memory. This is 19 years of five-minute data.
MAX_INTERVALS = 2_000_000
YEARS = range(1900, 2200)
