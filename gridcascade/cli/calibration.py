"""The command `calibrate`."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from gridcascade.cli import estimates as e
from gridcascade.cli import options as o
from gridcascade.cli.output import emit, figure, table
from gridcascade.errors import InputError, note

if TYPE_CHECKING:
    from gridcascade.estimators.calibration.fit import Calibration


def calibrate(
    files: Annotated[
        list[Path],
        Argument(
            metavar="[CASE|SCENARIO.toml] LOG",
            help="The grid, or a scenario file that flags override; and the log to match.",
        ),
    ],
    fit: Annotated[
        list[str], Option("--fit", metavar="KEY=LOW:HIGH", help="A key to fit. Repeatable.")
    ],
    case: o.CaseFlag = None,
    model: o.ModelName = None,
    settings: o.Settings = None,
    out: Annotated[
        Path | None, Option(metavar="FILE.toml", help="Save the fitted model as a scenario.")
    ] = None,
    cascades: Annotated[
        str | None, Option(metavar="N", help="Per trial. Default: ten times the log's.")
    ] = None,
    seed: o.Seed = None,
    seconds: Annotated[float, Option(help="Stop the search after this time.")] = 240.0,
    workers: o.Workers = None,
    plugins: o.Plugins = None,
    time_column: e.TimeColumn = None,
    id_column: e.IdColumn = None,
    branch_column: e.BranchColumn = None,
    where: e.Where = None,
    drop_repeats: e.DropRepeats = False,
    cascade_gap_s: e.CascadeGap = 3600.0,
    stage_gap_s: e.StageGap = 60.0,
    date_order: e.DateOrder = None,
    decimal: e.Decimal = None,
    encoding: e.Encoding = None,
    as_json: o.Json = False,
) -> None:
    """Fit a few keys of a model to an outage log."""
    reading = e.reading_from(locals())
    from gridcascade.estimators.calibration.fit import calibrate
    from gridcascade.formats.text import user_path
    from gridcascade.models.request import Request, read_request

    o.load_plugins(plugins)
    first, log = e.grid_and_log(files, None)
    file, case = o.scenario_or_grid(Path(first) if first else None, case)
    if o.stored_run(file):
        raise InputError(f"{file} is a run; give a grid or a scenario file before the log")
    request = Request(cascades=None)
    if file:
        request = read_request(user_path(file), request)
    else:
        o.required_grid(None, case)
    flags = {"case": case, "model": model, "cascades": cascades, "seed": seed}
    request = replace(request, **o.given(flags))
    fixed = o.assignments("--set", settings)
    ranges = {key: _ends(key, text) for key, text in o.assignments("--fit", fit).items()}
    if both := sorted(fixed.keys() & ranges.keys()):
        raise InputError(f"{both[0]} is both set and fitted; give only one of the two")
    # As a sweep, the fitted keys take the place of the file's values for the same job.
    scenario = replace(request, cascades=1).scenario(fixed, dict(ranges))
    if swept := sorted(scenario.sweep.keys() - ranges.keys()):
        raise InputError(f"the scenario sweeps {swept[0]}; fit it, or give it a value with --set")
    if request.importance:
        note("a calibration samples plainly, so the scenario's importance has no effect")

    found = calibrate(
        request.case,
        scenario.model,
        log,
        ranges,
        cascades=request.cascades,
        seed=request.seed,
        seconds=seconds,
        out=out,
        workers=workers,
        **reading,
    )
    data = {name: value for name, value in vars(found).items() if name not in ("model", "run")}
    data |= e.comparison_json(found.against) | {"out": out and str(out)}
    emit(as_json, data, _lines(found, ranges, out))


def _ends(key: str, text: str) -> list[float]:
    ends = re.split(r":|\.\.|,", text)
    if len(ends) != 2:
        raise InputError(f"--fit {key}={text} is not valid; write it as --fit {key}=LOW:HIGH")
    return o.numbers(f"--fit {key}:", ends)


def _lines(found: "Calibration", ranges: dict[str, list[float]], out: Path | None) -> Iterator[str]:
    scenario = found.run.record["scenario"]
    logged = next(iter(found.estimates.values())).cascades
    yield (
        f"{scenario['model']} on {scenario['case']}, fitted to {logged:,} cascades in "
        f"{len(found.trials)} trials of up to {scenario['cascades']:,}\n"
    )
    rows = ((key, x, "{:g} to {:g}".format(*ranges[key])) for key, x in found.estimates.items())
    yield from table(["key", "fitted, with its 95% interval", "searched"], rows)
    yield ""
    yield from e.comparison_lines(found.against)
    yield (
        f"\nThe misfit is {figure(found.misfit)}: the sum of the squared errors, in standard "
        f"errors, of {len(found.matched)} statistics."
    )
    yield from (f"The log cannot tell {a} and {b} apart." for a, b in found.confounded)
    if out:
        yield f"To simulate the fitted model: gridcascade run {out} --out DIR"
