"""The `gridfield-prosumer` command. It uses argparse, so that the device needs no other library."""

import argparse
import os
from collections.abc import Sequence
from pathlib import Path

from shared.errors import run_command


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="gridfield-prosumer", description="Trade one home's energy.")
    parser.add_argument("--config", type=Path, default=os.environ.get("GRIDFIELD_CONFIG", "home.toml"))
    options = parser.parse_args(arguments)

    from prosumer_client.client import run_client
    from prosumer_client.config import read_config
    from shared.lifetime import stop_on_signals
    from shared.logs import start_logging

    start_logging()
    run_command(lambda: run_client(read_config(options.config), stop_on_signals()))
