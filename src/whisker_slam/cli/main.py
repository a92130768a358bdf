"""The entry point. Commands import what is heavy only when they run, so help comes at once."""

import logging
import sys
from typing import Annotated

import typer

from whisker_slam import __version__
from whisker_slam.cli import bench, calibrate, inspect, mapping, probe, report, simulate, sweep
from whisker_slam.cli.compile import compile_kernels
from whisker_slam.cli.object_maps import recognize
from whisker_slam.cli.signals import interruptible
from whisker_slam.core.errors import WhiskerSlamError, plain_words

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.command()(simulate.demo)
app.command()(simulate.simulate)
app.command("map")(mapping.map_log)
app.command()(mapping.localize)
app.command()(recognize)
app.command()(report.report)
app.command()(inspect.evaluate)
app.command()(inspect.info)
app.command()(inspect.settings)
app.add_typer(calibrate.app, name="calibrate")
app.add_typer(probe.app, name="probe")
app.command()(bench.bench)
app.command()(sweep.sweep)
app.command("compile")(compile_kernels)


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"whisker-slam {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Print the version.")
    ] = False,
) -> None:
    """Map and localise by whisker touch. Start with: whisker-slam demo"""


class _Warnings(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        print(f"warning: {record.getMessage()}", file=sys.stderr)


def main(arguments: list[str] | None = None) -> None:
    """Run a command. Expected failures print one message and exit with 1."""
    logger, handler = logging.getLogger("whisker_slam"), _Warnings(logging.WARNING)
    logger.addHandler(handler)
    try:
        with interruptible():
            app(arguments, prog_name="whisker-slam")
    except (WhiskerSlamError, OSError) as error:
        print(f"error: {plain_words(error)}", file=sys.stderr)
        raise SystemExit(1) from None
    except MemoryError:
        print("error: out of memory; try a coarser resolution or fewer particles", file=sys.stderr)
        raise SystemExit(1) from None
    finally:
        logger.removeHandler(handler)
