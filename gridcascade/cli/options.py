"""The arguments that commands share, and their parsing."""

import math
import re
from collections.abc import Container, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Context, Option

from gridcascade.errors import InputError, note

if TYPE_CHECKING:
    from gridcascade.models.model import Model
    from gridcascade.models.scenario import Scenario
    from gridcascade.network.grid import Grid
    from gridcascade.runs.reader import Reader

RESTORE_H = 2.0
RESTORED = "this assessment models restoration by the keys switching_h and restart_h"
OWN_RUN = "<this run>"
"""The value that `--report` is given when it is used as a switch."""
_CASE = "A bundled name, a pandapower.networks name, or a file such as .m or .raw."

Json = Annotated[bool, Option("--json", help="Print one JSON document.")]
CaseArgument = Annotated[str | None, Argument(metavar="CASE", help=_CASE, show_default=False)]
CaseFlag = Annotated[str | None, Option("--case", metavar="CASE", help="The grid, as a flag.")]
Precision = Annotated[float, Option(help="Stop when the 95% intervals are within ± this share.")]
Seconds = Annotated[float, Option(help="Stop after this time in all, precise or not.")]
Folder = Annotated[Path, Argument(metavar="DIR", help="A run's folder.")]
Point = Annotated[int | None, Option(help="Which point of the sweep, from 0.")]
Top = Annotated[int, Option(min=1, help="How many rows to show.")]
At = Annotated[list[str] | None, Option(metavar="MW,…", help="Blackout sizes, such as 100,500.")]
ScenarioFile = Annotated[
    Path | None,
    Argument(
        metavar="[CASE|SCENARIO.toml]", help="A grid, or a scenario file that flags override."
    ),
]
Case = Annotated[str | None, Option("--case", help=f"{_CASE} Default: ieee118.")]
ModelName = Annotated[
    str | None, Option("--model", help="Such as opa or hidden; or several, as opa+hidden.")
]
Cascades = Annotated[str | None, Option(metavar="N", help="Cascades per point.")]
Seed = Annotated[int | None, Option(help="Default: 0.")]
Loading = Annotated[list[str] | None, Option(metavar="L,…", help="Multiples of the case's demand.")]
OneLoading = Annotated[str | None, Option(metavar="L", help="Multiplies the case's demand.")]
RestoreHours = Annotated[
    float,
    Option(
        "--restore-h", help="Hours that lost load stays out, where restoration is not modelled."
    ),
]
ValueOfLostLoad = Annotated[
    float | None, Option(metavar="MONEY", help="The value of a MWh that is not served.")
]
Page = Annotated[
    Path | None,
    Option(
        "--report",
        metavar="[FILE|DIR]",
        help="Write a page, or add a section to a run's page. Alone, it means this run's.",
    ),
]
Outage = Annotated[
    list[str] | None,
    Option(metavar="7,8", help="What fails: branches by number or name, generator 5, bus 12."),
]
Settings = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Repeatable; `gridcascade keys` lists the keys."),
]
Sweeps = Annotated[
    list[str] | None,
    Option("--sweep", metavar="KEY=A,B,…", help="Repeatable. loading=auto brackets the knee."),
]
Importance = Annotated[
    bool | None, Option("--importance/--no-importance", help="Seek out rare cascades; weight them.")
]
Workers = Annotated[int | None, Option(help="Processes. Default: all cores.")]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
]
Out = Annotated[Path, Option(metavar="DIR", help="The folder to write the run to.")]
Report = Annotated[bool, Option("--report", help="Also write DIR/report.html.")]
Plugins = Annotated[
    list[str] | None,
    Option("--plugin", metavar="FILE.py", help="Run this file, to define mechanisms of your own."),
]


def grid_given(argument: str | None, flag: str | None) -> str | None:
    """Return the grid, which may be the first argument or `--case`."""
    if argument is not None and flag is not None and argument != flag:
        raise InputError(f"two grids are given, {argument} and --case {flag}; keep one")
    return flag if argument is None else argument


def required_grid(argument: str | None, flag: str | None) -> str:
    case = grid_given(argument, flag)
    if case is None:
        raise InputError("give a grid, as the first argument or as --case; `cases` lists some")
    return case


def scenario_or_grid(file: Path | None, case: str | None) -> tuple[Path | None, str | None]:
    """Return the scenario file or run, and the grid, where the first argument may be either."""
    from gridcascade.formats.grids.load import READERS
    from gridcascade.formats.text import user_path

    if file is None or file.name == "run.json" or file.suffix.lower() == ".toml":
        return file, case
    path = user_path(file)
    if (path / "run.json").is_file() or (path.is_file() and not _is_grid_file(path, READERS)):
        return file, case
    return None, grid_given(str(file), case)


def _is_grid_file(path: Path, readers: Container[str]) -> bool:
    return path.suffix.lower() in readers or path.suffix.lower() in (".pwb", ".epc")


def page_for(page: Path | None, folder: Path | None) -> Path | None:
    """Return where `--report` is to write, checked before the work starts."""
    from gridcascade.report.sections import check_target

    if page == Path(OWN_RUN):
        if folder is None:
            raise InputError("there is no run's page to add to; give --report FILE.html")
        page = folder
    check_target(page)
    return page


def note_unused(context: Context, reason: str, *parameters: str) -> None:
    """Give a note for each of these parameters that is on the command line."""
    for about in context.command.params:
        source = about.name in parameters and context.get_parameter_source(str(about.name))
        if source and source.name == "COMMANDLINE":
            note(f"{about.opts[0]} is not used, since {reason}")


def numbers(flag: str, given: str | list[str] | None) -> list[float]:
    text = ",".join(given) if isinstance(given, list) else given or None
    if text and re.search(r",0\d\d(,|$)", text):
        raise InputError(
            f"{flag} {text} is not valid; commas part numbers, so write 1000, not 1,000"
        )
    try:
        values = [float(part) for part in text.split(",")] if text is not None else []
    except ValueError:
        values = [math.nan]
    if not all(map(math.isfinite, values)):
        raise InputError(f"{flag} {text} is not valid; give numbers with commas between them")
    return values


def assignments(flag: str, texts: list[str] | None) -> dict[str, str]:
    pairs = [text.partition("=") for text in texts or ()]
    for key, equals, _ in pairs:
        if not equals:
            raise InputError(f"{flag} {key} is not valid; write it as {flag} key=value")
        if len({value for other, _, value in pairs if other.strip() == key.strip()}) > 1:
            note(f"{flag} gives {key} more than once; the last counts")
    return {key.strip(): value.strip() for key, _, value in pairs}


def keys_given(settings: list[str] | None, loading: str | None) -> dict[str, str]:
    """Return the keys that `--set` and `--loading` give."""
    return assignments("--set", settings) | given({"loading": loading})


def load_plugins(plugins: list[str] | None) -> None:
    from gridcascade.models.plugins import load_plugin

    for plugin in plugins or ():
        load_plugin(plugin)


def new_file(flag: str, path: Path) -> Path:
    """Return the path of a file that is to be written, checked before the work starts."""
    from gridcascade.runs.storage import files

    return files.new_file(flag, path)


def client_at(address: str | None) -> AbstractContextManager[Any]:
    if address is None:
        return nullcontext()
    try:
        from distributed import Client
    except ImportError:
        raise InputError('--scheduler needs Dask; in the clone: pip install ".[cluster]"') from None
    try:
        client: AbstractContextManager[Any] = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError):
        raise InputError(
            f"no Dask scheduler answers at {address}; start `dask scheduler`, and give its address"
        ) from None
    return client


def scenario_from(
    file: Path | None,
    *,
    defaults: dict[str, Any] | None = None,
    loading: str | list[str] | None,
    outage: list[str] | None = None,
    settings: list[str] | None,
    sweeps: list[str] | None = None,
    plugins: list[str] | None,
    **flags: Any,
) -> tuple["Grid", "Scenario"]:
    """The scenario file, overridden by flags. `flags` and `defaults` are fields of `Request`."""
    from gridcascade.formats.grids.load import load_grid
    from gridcascade.formats.text import user_path
    from gridcascade.models.on_grid import studied
    from gridcascade.models.request import Request, read_request
    from gridcascade.models.scenario import is_auto

    load_plugins(plugins)
    file, flags["case"] = scenario_or_grid(file, flags.get("case"))
    stored = stored_run(file)
    request = Request(**defaults or {})
    if file and not stored:
        request = read_request(user_path(file), request)
    request = replace(request, **given(flags))

    fixed: dict[str, Any] = assignments("--set", settings)
    if outage:
        fixed["outage"] = outage
    swept = _swept(sweeps, loading)
    if both := sorted(fixed.keys() & swept.keys()):
        raise InputError(f"{both[0]} is both set and swept; give only one of the two")
    if len(swept.get("loading", ())) == 1 and not is_auto(swept["loading"]):
        (fixed["loading"],) = swept.pop("loading")
    if stored:
        return stored.grid, _as_stored(stored, given(flags), fixed, swept)
    scenario = request.scenario(fixed, swept)
    return studied(load_grid(request.case), scenario.model), scenario


def stored_run(path: Path | None) -> "Reader | None":
    """The run, if `path` is its folder or its run.json."""
    from gridcascade.formats.text import user_path
    from gridcascade.runs.run import reader_of

    folder = path and user_path(path.parent if path.name == "run.json" else path)
    return reader_of(folder) if folder and (folder / "run.json").is_file() else None


def _as_stored(
    run: "Reader", flags: dict[str, Any], fixed: dict[str, Any], swept: dict[str, Sequence[str]]
) -> "Scenario":
    from gridcascade.models.settings import with_other_keys

    for flag in flags.keys() & {"case", "model"}:
        raise InputError(f"a run has its own {flag}; leave out --{flag}, or the run")
    scenario = run.scenario
    sweep = {key: values for key, values in scenario.sweep.items() if key not in fixed} | swept
    return replace(scenario, model=with_other_keys(scenario.model, fixed), sweep=sweep, **flags)


def given(flags: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in flags.items() if value is not None}


def _swept(sweeps: list[str] | None, loading: str | list[str] | None) -> dict[str, Sequence[str]]:
    texts = assignments("--sweep", sweeps)
    if loading:
        if "loading" in texts:
            raise InputError("--loading is a sweep of loading already; leave out --sweep loading")
        texts = {"loading": loading if isinstance(loading, str) else ",".join(loading)} | texts
    return {key: text.split(",") for key, text in texts.items()}


def single(scenario: "Scenario") -> "Model":
    models = scenario.models()
    if len(models) > 1:
        raise InputError("this command takes one point, not a sweep; give a single --loading")
    return models[0]
