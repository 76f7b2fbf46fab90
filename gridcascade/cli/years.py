"""Figures per year: the command `adequacy`, and the lines that other commands share."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from gridcascade.cli import options as o
from gridcascade.cli.output import doubts, emit, figure, table

if TYPE_CHECKING:
    from gridcascade.runs.yearly import Yearly


def year_lines(year: "Yearly", where: str, sizes: list[dict[str, Any]]) -> Iterator[str]:
    yield f"\nIn a year{where}, from {figure(year.events.value)} initiating events:"
    yield f"  blackouts    {figure(year.blackouts)}"
    yield f"  shed, MW     {figure(year.shed_mw)}"
    yield f"  energy, MWh  {figure(year.energy_mwh)}, if load is restored in {year.restore_h:g} h"
    if sizes:
        yield ""
        rows = ((f"{s['at_mw']:g} MW", s["per_year"], s["return_period_years"]) for s in sizes)
        yield from table(["at least", "times a year", "return period, years"], rows)


def adequacy(
    case: o.CaseArgument,
    loading: o.OneLoading = None,
    settings: o.Settings = None,
    tolerance: Annotated[float, Option(help="Stop at intervals of ± this share.")] = 0.02,
    seconds: Annotated[float, Option(help="Or after this time.")] = 60.0,
    seed: o.Seed = None,
    as_json: o.Json = False,
) -> None:
    """What the grid cannot serve in a year even if nothing cascades: LOLH and EENS."""
    from gridcascade.analyses.adequacy.indices import KEYS, adequacy
    from gridcascade.errors import unknown

    given = o.keys_given(settings, loading)
    for key in given.keys() - KEYS:
        raise unknown("key", key, KEYS)
    found = adequacy(
        case, tolerance=tolerance, seconds=seconds, seed=seed or 0, progress=None, **given
    )
    doubts([found.lolh, found.eens_mwh])
    lines = [
        f"Loss of load, hours a year       {figure(found.lolh)}",
        f"Energy not served, MWh a year    {figure(found.eens_mwh)}",
        f"\nFrom {found.states:,} states, in a year of {found.hours:,.0f} hours; 95% intervals.",
    ]
    emit(as_json, found, lines)
