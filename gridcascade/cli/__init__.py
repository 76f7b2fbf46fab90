"""The command line: it parses, calls the library and prints.

Commands import the library inside their bodies, so that `--help` answers at once.
"""

import atexit
import gc
import os
import signal
import sys
import warnings
from collections.abc import Callable
from typing import Annotated

import typer

from gridcascade import __version__
from gridcascade.cli import (
    ac,
    calibration,
    estimates,
    grids,
    output,
    remedies,
    runs,
    screens,
    simulation,
    theory,
    years,
)
from gridcascade.cli.parsing import Command, CommandsByTask
from gridcascade.errors import InputError, RunStopped, on_command_line
from gridcascade.support.progress import metered
from gridcascade.support.threads import ONE_THREAD

app = typer.Typer(
    cls=CommandsByTask,
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
_BY_TASK: dict[str, list[Callable[..., None]]] = {
    "Look at a grid": [grids.cases, grids.check, grids.flow, grids.redispatch],
    "Simulate cascades": [simulation.run, simulation.enumerate_, screens.screen, simulation.keys],
    "Study a year": [years.assess, years.adequacy],
    "Read a run": [runs.risk, runs.replay, ac.ac_check, runs.report, runs.export],
    "Lower the risk": [remedies.compare, remedies.mitigate],
    "Analyse an outage log": [
        estimates.estimate,
        estimates.interactions,
        estimates.rates,
        calibration.calibrate,
    ],
}
for task, commands in _BY_TASK.items():
    for command in commands:
        name = command.__name__.rstrip("_").replace("_", "-")
        app.command(name, cls=Command, rich_help_panel=task)(command)
app.add_typer(theory.app, name="theory", rich_help_panel="Evaluate an analytic model")


def _show_version(asked: bool) -> None:
    if asked:
        print(f"gridcascade {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Cascading blackouts in power grids. Start with: gridcascade run --out results"""


def main(arguments: list[str] | None = None) -> None:
    """Exits with 2 on bad input, 1 if the machine stops a run, and 130 on Ctrl-C."""
    for name, value in ONE_THREAD.items():
        os.environ.setdefault(name, value)
    gc.set_threshold(50_000)  # The default spends a tenth of the time on sweeping live objects.
    atexit.register(gc.freeze)  # Nor need they be swept at the end.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors=output.SPELT_OUT)
    with warnings.catch_warnings():
        output.collect_notes()
        try:
            with metered(""), on_command_line():
                app(arguments, prog_name="gridcascade")
        except (InputError, RunStopped) as error:
            output.tell(f"error: {error.args[0]}")
            sys.exit(2 if isinstance(error, InputError) else 1)
        except OSError as error:
            if error.filename is None:
                raise
            output.tell(f"error: {error.filename}: {error.strerror}; check the path")
            sys.exit(2)
