"""A run's findings in words, and the command that repeats it."""

import shlex
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from gridcascade.estimators.intervals import ENOUGH_EVENTS
from gridcascade.formats.load import BUNDLED, read_grid
from gridcascade.models.presets import MODELS
from gridcascade.report import digest
from gridcascade.runs.run import Run


def amount(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def percent(value: float) -> str:
    return f"{100 * value:.3g}%"


def findings(
    run: Run, summaries: list[dict[str, Any]], focus: dict[str, Any], at_mw: float, nodes: Any
) -> Iterator[str]:
    """`nodes` are the interaction graph's, of the blackouts of `at_mw` or more at `focus`."""
    if not run.complete:
        yield f"This run is incomplete: it holds {run.finished:,} of {run.planned:,} cascades."
    point = focus["point"]
    chance = focus["blackout_probability"]
    shed = focus["expected_shed_mw"]
    if not shed.value:
        yield (
            f"None of the {run.finished:,} cascades shed any load. The probability of a blackout "
            f"is below {percent(max(s['blackout_probability'].high for s in summaries))}, with 95% "
            "confidence. To find rarer ones, add cascades or use importance sampling."
        )
    else:
        where = f"At {run._label(point)}, the riskiest point, a" if len(summaries) > 1 else "A"
        yield (
            f"{where} cascade sheds load with probability {percent(chance.value)} (95% interval "
            f"{percent(chance.low)} to {percent(chance.high)}). The expected shed is "
            f"{amount(shed.value)} MW ({amount(shed.low)} to {amount(shed.high)})."
        )
        if shed.warning:
            yield f"Treat that interval with care: {shed.warning}."
        yield from _sweep(run, summaries, focus)
        yield from _large(run, point, at_mw, nodes)
    if lam := focus["lambda_lines"]:
        trend = (
            "so cascades tend to die out"
            if lam.high < 1
            else "so cascades may well sustain themselves"
        )
        interval = f"{lam.low:.2f} to {lam.high:.2f}"
        yield f"An outage is followed by λ = {lam.value:.2f} more ({interval}), {trend}."


def _sweep(run: Run, summaries: list[dict[str, Any]], focus: dict[str, Any]) -> Iterator[str]:
    safest = min(summaries, key=lambda summary: summary["expected_shed_mw"].value)
    if safest is not focus:
        least = safest["expected_shed_mw"]
        most = focus["expected_shed_mw"]
        overlap = " The intervals overlap, so this may be chance." * (
            least.high >= most.low > 0 < least.value
        )
        yield (
            f"Risk is lowest at {run._label(safest['point'])}, where the "
            f"expected shed is {amount(least.value)} MW.{overlap}"
        )


def _large(run: Run, point: int, at_mw: float, nodes: Any) -> Iterator[str]:
    table = digest.sizes(run, point)
    loss = table.weight * table.shed_mw
    largest = table.loc[table.shed_mw.idxmax()]
    yield (
        f"Blackouts of {amount(at_mw)} MW or more have probability "
        f"{percent(run.exceedance(at_mw, point).value)}, and make "
        f"{loss[table.shed_mw >= at_mw].sum() / loss.sum():.0%} of the expected shed. The largest "
        f"lost {amount(largest.shed_mw)} MW, {largest.shed_mw / largest.demand_mw:.0%} of demand."
    )
    leaders = [
        f"branch {branch} ({run.grid.branch_name[branch - 1]}) {verb}"
        for column, verb in (("started", "starts them most often"), ("spread", "spreads them most"))
        for branch in nodes[column][nodes[column] > 0].nlargest(1).index
    ]
    if leaders:
        starts = nodes.started.max() * len(table) / table.weight[table.shed_mw >= at_mw].mean()
        caveat = " That rests on few events; more cascades may name others."
        yield f"Of all branches, {', and '.join(leaders)}." + caveat * int(starts < ENOUGH_EVENTS)


def settings(run: Run) -> dict[str, Any]:
    """Every parameter of every part of the model that is not swept."""
    scenario = run.record["scenario"]
    parts = [*reversed(scenario["also"]), scenario]
    merged = {key: value for part in parts for key, value in part["parameters"].items()}
    return {key: value for key, value in merged.items() if key not in scenario["sweep"]}


def as_flag(value: Any) -> str:
    if isinstance(value, dict):
        return ",".join(f"{key}:{item}" for key, item in value.items())
    return (
        ",".join(map(str, value)) if isinstance(value, list) else str(value).replace("None", "none")
    )


def command(run: Run) -> str:
    """In flags where they can say it all; else from the run's own record."""
    scenario = run.record["scenario"]
    grid = run.grid
    names = scenario["model"].split("+")
    defaults = {
        key: as_flag(list(d) if isinstance(d := declared["default"], tuple) else d)
        for name in reversed(names)
        if name in MODELS
        for key, declared in MODELS[name].parameters().items()
    }
    changed = {k: as_flag(v) for k, v in settings(run).items() if as_flag(v) != defaults.get(k)}
    words = ["--case", grid.name, "--model", scenario["model"]]
    for key, value in changed.items():
        words += ["--set", f"{key}={value}"]
    for key, values in scenario["sweep"].items():
        words += ["--sweep", f"{key}={as_flag(values)}"]
    words += ["--cascades", str(scenario["cascades"]), "--seed", str(scenario["seed"])]
    words += ["--importance"] * scenario["importance"]
    swept = [as_flag(value) for values in scenario["sweep"].values() for value in values]
    bundled = grid.name in BUNDLED and read_grid(grid.name).hash == grid.hash
    in_flags = "contingencies" not in {*changed, *scenario["sweep"]} and "," not in "".join(swept)
    own = any(name not in MODELS for name in names)
    if run.folder and (own or not (bundled and in_flags and len(" ".join(words)) < 400)):
        words = [str(Path(run.folder.resolve().name) / "run.json")]
    words += ["--plugin", "YOUR_MECHANISMS.py"] * own
    return shlex.join(["gridcascade", "run", *words, "--out", "again"])
