"""The `gridfield` command. Each subcommand imports what it needs only when it runs."""

import os
import sys

import typer

from shared.errors import run_command
from testbed.cli import backtest, broker, inspect, simulate

app = typer.Typer(
    help="A decentralized wholesale electricity market.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

for command in (
    simulate.simulate,
    simulate.clear,
    inspect.inspect,
    backtest.backtest,
    broker.broker,
    broker.certificate,
):
    app.command()(command)


def main() -> None:
    # The matrices are small, and idle BLAS threads would spin on the cores that the fleet needs.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    run_command(_dispatch)


def _dispatch() -> None:
    try:
        sys.exit(app(prog_name="gridfield", standalone_mode=False))
    except typer.Abort:
        sys.exit(130)
    except typer.TyperException as error:
        print(f"error: {error.format_message()}" if sys.argv[1:] else error.format_message(), file=sys.stderr)
        sys.exit(2)
