"""`gridcascade theory`: the analytic models."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option, Typer

from gridcascade.cli import options as o
from gridcascade.cli.output import emit, figure, table
from gridcascade.errors import InputError, note

app = Typer(no_args_is_help=True, rich_markup_mode=None, help="Analytic models of cascade size.")
_ROWS = 24

_MOST_LINES = 400_000


def _sizes(distribution: Any) -> dict[str, Any]:
    pmf = distribution.pmf(range(distribution.support()[1] + 1))
    return {"pmf": pmf, "mean": distribution.mean(), "std": distribution.std()}


def _size_lines(distribution: Any) -> Iterator[str]:
    n = distribution.support()[1]
    sizes = sorted(
        {*range(min(n, _ROWS // 2) + 1), *(round(n ** (k / _ROWS)) for k in range(_ROWS + 1))}
    )
    rows = (
        (k, f"{distribution.pmf(k):.7g}", f"{distribution.sf(k - 1):.7g}") for k in sizes if k <= n
    )
    yield from table(["failures", "probability", "this many or more"], rows)
    yield f"\nMean {distribution.mean():.7g}." + (
        " --json gives every size." if len(sizes) <= n else ""
    )


@app.command()
def cascade(
    n: Annotated[int, Option(help="Components.")],
    d: Annotated[float, Option(help="The disturbance, normalized.")],
    p: Annotated[float, Option(help="The load that a failure adds, normalized.")],
    as_json: o.Json = False,
) -> None:
    """CASCADE's saturating quasibinomial."""
    from gridcascade.theory import Cascade

    model = Cascade(n, d, p)
    emit(as_json, _sizes(model), _size_lines(model))


@app.command()
def generalized(
    increments: Annotated[str, Option(help="The disturbance, then each failure's; n in all.")],
    as_json: o.Json = False,
) -> None:
    """The cascade with unequal load increments."""
    from gridcascade.theory import GeneralizedCascade

    model = GeneralizedCascade(o.numbers("--increments", increments))
    emit(as_json, _sizes(model), _size_lines(model))


@app.command()
def branching(
    lam: Annotated[float, Option(help="Propagation, λ.")],
    theta: Annotated[float, Option(help="The mean initial shed.")],
    var_initial: Annotated[float, Option(help="Its variance.")],
    var_offspring: Annotated[float, Option(help="The variance of what one unit begets.")],
    at: Annotated[str, Option(metavar="Y,…", help="Total sizes.")],
    method: Annotated[str, Option(help="exact, or the paper's post-widder.")] = "exact",
    as_json: o.Json = False,
) -> None:
    """The total shed of a continuous-state branching process."""
    from gridcascade.theory import BranchingProcess

    process: Any = BranchingProcess(lam, theta, var_initial, var_offspring)
    y = o.numbers("--at", at)
    columns = {"at": y, "pdf": process.pdf(y, method), "sf": process.sf(y, method)}
    if method != "exact":
        columns["pdf_error"] = columns["pdf"] - process.pdf(y)
        columns["sf_error"] = columns["sf"] - process.sf(y)
    if lam >= 1:
        note(f"λ ≥ 1: the mean is infinite; P(never stops) = {process.never_stops:.4g}")
    rows = ([f"{value:.7g}" for value in row] for row in zip(*columns.values(), strict=True))
    extra = {"mean": process.mean(), "never_stops": process.never_stops}
    emit(as_json, columns | extra, table(list(columns), rows))


@app.command()
def sase(
    run: Annotated[
        Path | None, Argument(metavar="[DIR]", help="A run to fit the chain to.")
    ] = None,
    point: o.Point = None,
    empirical: Annotated[
        bool, Option("--empirical", help="Use the run's raw frequencies.")
    ] = False,
    against: Annotated[
        Path | None, Option(metavar="DIR", help="Another run to compare with.")
    ] = None,
    lines: Annotated[int | None, Option(help="Without a run: the grid's lines.")] = None,
    a: Annotated[str | None, Option(metavar="A1,A2,A3,A4", help="Without a run.")] = None,
    beta: Annotated[str, Option(help="One value, or one per class but the top.")] = "0",
    gamma: Annotated[str | None, Option(help="Likewise. Default: no limit.")] = None,
    failures: Annotated[
        int | None, Option(help="Lines out at the start. Default: 2, or as in the run.")
    ] = None,
    capacity_mw: Annotated[float, Option(help="The largest of them.")] = 20.0,
    size: Annotated[int, Option(help="The lines out that make a blackout, M.")] = 30,
    minutes: Annotated[str, Option(help="Times for the blackout's probability.")] = "1,2,5,10",
    as_json: o.Json = False,
) -> None:
    """The SASE Markov chain, from parameters or fitted to a run."""
    from gridcascade.theory import SaseChain

    if lines is not None and lines > _MOST_LINES:
        raise InputError(
            f"--lines {lines:,} is more than any grid has, and the chain has a state for each; "
            f"give at most {_MOST_LINES:,}"
        )
    fit = None
    data = dict[str, Any]()
    if run is not None:
        from gridcascade.estimators.sase_fit import fit_sase

        fit = fit_sase(run, point)
        chain = fit.empirical_chain if empirical else fit.chain
        data["parameters"] = fit.parameters
        if against is not None:
            data["distance"] = fit.distance(against, point, empirical=empirical)
    elif lines is None or len(values := o.numbers("--a", a)) != 4:
        raise InputError(
            "give a run's folder, or --lines 186 with four values, as --a 0.5,0.1,0.6,0.1"
        )
    else:
        shape: dict[str, Any] = {"beta": o.numbers("--beta", beta)}
        shape |= {"gamma": o.numbers("--gamma", gamma)} if gamma else {}
        chain = SaseChain.parametric(lines, values[0], values[1], values[2], values[3], **shape)
    start = (2 if failures is None else failures, capacity_mw)
    times = o.numbers("--minutes", minutes)
    sizes = fit.size(empirical=empirical) if fit and failures is None else chain.size(*start)
    in_time = chain.blackout_probability(times, size, *start)
    data |= _sizes(sizes) | {
        "rho": chain.rho(size, *start),
        "severity": chain.severity(*start),
        "minutes": times,
        "blackout_probability": in_time,
    }

    def text() -> Iterator[str]:
        if fit:
            yield from table(["parameter", "fitted"], fit.parameters.items())
            yield ""
        yield from _size_lines(sizes)
        if "distance" in data:
            yield f"Distance from the sizes in {against}: {data['distance']:.3g}."
        by_time = ", ".join(
            f"{figure(p)} by {t:g} min" for t, p in zip(times, in_time, strict=True)
        )
        yield (
            f"From {start[0]} lines of up to {capacity_mw:g} MW: severity {data['severity']:.4g}; "
            f"P({size} lines or more) = {data['rho']:.3g} ({by_time})."
        )

    emit(as_json, data, text())
