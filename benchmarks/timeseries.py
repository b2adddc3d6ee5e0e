"""Time and memory of `read_series` as files grow, beside a bare loop that knows the format already."""

import csv
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from datetime import UTC, datetime, timedelta
from pathlib import Path

from shared.timeseries import read_series

ROWS = (10_000, 100_000, 1_000_000)


def write(path: Path, rows: int) -> None:
    start = datetime(2010, 1, 1, tzinfo=UTC)
    with path.open("w") as file:
        file.write("time,load_kw\n")
        for row in range(rows):
            file.write(f"{start + timedelta(minutes=5 * row)},{row % 977 / 7:.3f}\n")


def measure(path: Path) -> tuple[float, float, float]:
    """CPU seconds of the bare loop and of the reader, and the process's peak memory in MiB."""
    began = time.process_time()
    series = read_series(path)
    reader_seconds = time.process_time() - began
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    began = time.process_time()
    with path.open() as file:
        next(file)
        bare = {datetime.fromisoformat(stamp): float(value) for stamp, value in csv.reader(file)}
    bare_seconds = time.process_time() - began
    if tuple(bare.values()) != series.values:
        raise SystemExit("the reader and the bare loop disagree")
    return bare_seconds, reader_seconds, peak


def main() -> None:
    print("| rows | CPU, s | µs a row | times the bare loop | peak memory, MiB |\n|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        for rows in ROWS:
            write(path := Path(folder, "load.csv"), rows)
            bare, reader, peak = pool.submit(measure, path).result()
            print(
                f"| {rows:,} | {reader:.2f} | {reader / rows * 1e6:.0f} | {reader / bare:.0f} | {peak:.0f} |"
            )


if __name__ == "__main__":
    main()
