"""Rahnamay-Naeini et al. (2014) by its text (`sase`) and by its lab's rules (`sase-lab`)."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from study import QUIETLY, Claim, Panel, Study, Verdict, in_parallel, is_near

import gridcascade as gc
from gridcascade.engine.setup import set_up
from gridcascade.randomness.choices import Choice

study = Study("sase", __doc__)
MODELS: dict[str, Any] = {"sase": gc.SASE, "sase-lab": gc.SASELab}
FEW, SOME, MANY = (6, 3, 12) if study.quick else (150, 200, 1000)
"""Cascades for each setting of a sweep, for each changed rule, and for Figure 12."""
R = [0.7, 0.8, 0.9] if study.quick else [0.5, 0.6, 0.7, 0.8, 0.9]
E = [0.1, 0.25] if study.quick else [0.1, 0.25, 0.35, 0.45]
THETA = [0.0, 0.1, 0.2] if study.quick else [0.0, 0.1, 0.2, 0.3, 0.4]
CLASSES = pd.Index([20, 80, 200, 500, 800], name="largest failed class, MW")
GRIDS = ["case118"] if study.quick else ["case118", "case300"]


class Setting(NamedTuple):
    demand_ratio: float
    e: float
    theta: float


CALM = Setting(0.7, 0.25, 0.0)
ERRING = Setting(0.7, 0.35, 0.0)
STRESSED = Setting(0.7, 0.35, 0.2)
RULES: dict[str, dict[str, Any]] = {
    "`sase-lab`": {},
    "Ties to a corner": {"tie_break": "seed"},
    "Ties to another corner": {"tie_break": "seed", "tie_break_seed": 1},
    "Load worth 1,000 $/MWh": {"load_value": 1000},
    "Shed load stays shed": {"load_returns": False},
    "The paper's misoperation rule": {"standing_misoperation": 0, "misoperation": 0.04},
    "Standing misoperation at 0.04": {"standing_misoperation": 0.04},
    "N-1 secure classes": {"ratings": "classes"},
    "Any two lines to start": {"among": "all"},
}


def simulate(name: str, setting: Setting, cascades: int, seed: int = 0, **keys: Any) -> gc.Run:
    keys = {"k": 2, "among": "weakest"} | keys
    keys |= setting._asdict()
    model = MODELS[name](**keys)
    return gc.simulate(GRID, model, cascades=cascades, seed=seed, **QUIETLY)


def mean_size(run: gc.Run) -> gc.Estimate:
    value, low, high = run.summary().filter(like="mean_outages").iloc[0]
    return gc.Estimate(value, low, high, run.finished, run.finished, run.finished)


def fit(name: str, setting: Setting) -> Any:
    """As in the paper, from any two or three lines."""
    cascades = FEW * (4 if name == "sase" else 1)
    return gc.estimators.fit_sase(simulate(name, setting, cascades, k=(2, 3), among="all"))


def with_rule(rule: str, setting: Setting) -> gc.Estimate:
    return mean_size(simulate("sase-lab", setting, SOME, **RULES[rule]))


class Trial(NamedTuple):
    mean: gc.Estimate
    distance: float
    sizes: pd.DataFrame


def on_fresh_cascades(name: str, setting: Setting) -> Trial:
    """The chain is fitted to one run, and judged on another."""
    fitted = gc.estimators.fit_sase(simulate(name, setting, MANY // 2, seed=1))
    fresh = simulate(name, setting, MANY, seed=2)
    lines = pd.RangeIndex(2, 187, name="failed lines")
    sizes = {
        "chain": fitted.size().cdf(lines),
        "fresh cascades": [(fresh.cascades.lines_out <= n).mean() for n in lines],
    }
    return Trial(mean_size(fresh), fitted.distance(fresh), pd.DataFrame(sizes, lines))


def stop_by_failures(name: str, case: str) -> pd.Series:
    """The exact chance of stopping at each step, along paths that are made to go on if they can."""
    keys: dict[str, Any] = {"demand_ratio": 0.7, "e": 0.1, "k": 2, "among": "all"}
    simulator = set_up(gc.load_grid(case), MODELS[name](**keys)).simulator()
    random = np.random.default_rng(0)
    steps = []
    stopping: dict[int, float] = {}

    def go_on(choice: Choice, stage: int) -> int:
        chances = choice.probability.copy()
        if stage and name == "sase-lab":  # Under `sase`, a cascade that may stop must.
            stopping[stage - 1] = chances[-1]
            chances[-1] = 0.0
        return int(random.choice(len(chances), p=chances / chances.sum()))

    for _ in range(1 if study.quick else 20) if name == "sase-lab" else range(10 * FEW):
        stopping.clear()
        stages = simulator.cascade(go_on).stages
        stopping[len(stages) - 1] = 1.0
        failed = np.cumsum([len(stage.trips) for stage in stages])
        steps += [(count, stopping.get(stage, 0.0)) for stage, count in enumerate(failed)]
    by_count = pd.DataFrame(steps, columns=["failed lines", "stop"]).groupby("failed lines").stop
    return by_count.mean()[by_count.size() >= (1 if study.quick else 10)]


GRID = gc.load_grid("case118")
SWEPT = {Setting(r, e, 0.0) for r in R for e in E} | {Setting(0.7, e, t) for e in E for t in THETA}
trials = in_parallel(study, on_fresh_cascades, [(n, s) for s in (STRESSED, CALM) for n in MODELS])
fits = in_parallel(study, fit, [(name, s) for s in sorted(SWEPT, reverse=True) for name in MODELS])
stops = in_parallel(study, stop_by_failures, [(name, case) for case in GRIDS for name in MODELS])
rules = list(RULES)[: 2 if study.quick else None]
sizes = in_parallel(
    study, with_rule, [(rule, s) for s in (STRESSED, ERRING, CALM) for rule in rules]
)


def over_r(name: str, measure: Callable[[Any], float]) -> pd.DataFrame:
    data = {f"e = {e}": [measure(fits[name, Setting(r, e, 0.0)]) for r in R] for e in E}
    return pd.DataFrame(data, pd.Index(R, name="r"))


def over_theta(name: str, measure: Callable[[Any], float]) -> pd.DataFrame:
    data = {f"e = {e}": [measure(fits[name, Setting(0.7, e, t)]) for t in THETA] for e in E}
    return pd.DataFrame(data, pd.Index(THETA, name="θ"))


def changes(name: str, measure: Callable[[Any], float]) -> dict[str, float]:
    """From the lowest value of r, e and θ to the highest, on average over the other curves."""
    by_r = over_r(name, measure)
    by_theta = over_theta(name, measure)
    tables = {"r": by_r, "e": by_theta.T, "θ": by_theta}
    return {key: float((table.iloc[-1] - table.iloc[0]).mean()) for key, table in tables.items()}


def large(found: Any) -> float:
    return float(found.chain.rho(40, 2, 20))


def severity(found: Any) -> float:
    return float(found.chain.severity(3, 20))


def stop_by_class(name: str) -> pd.Series:
    found = [fits[name, Setting(0.7, 0.1, theta)] for theta in THETA[:3]]
    visits = sum(each.visits.sum(0) for each in found)
    return pd.Series(
        sum(each.stops.sum(0) for each in found) / np.where(visits >= 20, visits, np.nan), CLASSES
    )


def verdicts(name: str) -> Iterator[tuple[Claim, Verdict]]:
    for case in GRIDS:
        curve = stops[name, case]
        shape = [curve.iloc[0], curve.rolling(5, min_periods=1).mean().min(), curve.iloc[-1]]
        is_bowl = shape[0] > 0.2 and shape[1] <= 0.1 and shape[2] >= 0.9
        text = f"Stop probability on {case}: first, least, last"
        yield (
            Claim(text, "Figs. 4, 5", "a bowl, from 0.05 up to 1", "> 0.2, ≤ 0.1, ≥ 0.9"),
            Verdict(shape, is_bowl),
        )
    by_class = stop_by_class(name).dropna()
    falls = len(by_class) > 2 and by_class.is_monotonic_decreasing and np.ptp(by_class) > 0.05
    yield (
        Claim("Stop probability by class", "Fig. 6", "falls", "at each step, 0.05 in all"),
        Verdict(by_class.tolist(), falls),
    )

    moves = [changes(name, lambda f, a=a: f.parameters[a].value) for a in ("a1", "a2", "a3", "a4")]  # type: ignore[misc]
    for key, where in (("r", "Fig. 9"), ("e", "Fig. 10"), ("θ", "Fig. 10")):
        mean = [round(move[key], 3) for move in moves]
        yield (
            Claim(f"Change of a1…a4 with {key}", where, "all fall", "each by 0.01"),
            Verdict(mean, max(mean) <= -0.01),
        )

    for setting, label, where, paper in (
        (CALM, "without", "Fig. 12a", 4),
        (STRESSED, "with", "Fig. 12b", 61),
    ):
        trial = trials[name, setting]
        near = is_near(trial.mean, paper, paper / 4)
        yield (
            Claim(f"Mean size {label} stress", where, f"about {paper}", "± 25%"),
            Verdict(trial.mean, near),
        )
        claim = Claim(
            f"The chain against fresh cascades, {label} stress",
            where,
            "they agree",
            "cdfs within 0.1",
        )
        yield claim, Verdict(trial.distance, trial.distance < 0.1)

    for key, change in changes(name, large).items():
        claim = Claim(f"Change of P(40 lines or more) with {key}", "Fig. 13", "rises", "by 0.01")
        yield claim, Verdict(round(change, 3), change >= 0.01)
    for key, over, where, critical in (
        ("θ", over_theta, "Fig. 16", 0.2),
        ("r", over_r, "Fig. 17", 0.8),
    ):
        curve = over(name, severity).mean(axis=1)
        bend = curve.diff().diff().shift(-1).idxmax()
        growth = curve.iloc[-1] / curve.iloc[0]
        claim = Claim(
            f"Critical {key}", where, f"about {critical}", "bends most there; doubles in all"
        )
        yield (
            claim,
            Verdict(f"{bend:g}; × {growth:.2f}", is_near(bend, critical, 0.05) and growth > 2),
        )


judged = {name: dict(verdicts(name)) for name in MODELS}
for claim in judged["sase"]:
    study.claim(claim, **{name: each[claim] for name, each in judged.items()})
study.finding(
    "rules",
    [
        {"Rule changed": rule}
        | {f"e = {s.e}, θ = {s.theta:g}": sizes[rule, s] for s in (CALM, ERRING, STRESSED)}
        for rule in rules
    ],
)

bowls = pd.DataFrame({f"{name}, {case}": curve for (name, case), curve in stops.items()})
by_class = pd.DataFrame({name: stop_by_class(name) for name in MODELS})
study.figure(
    "figures_4_6",
    Panel(bowls, "stop probability", title="Figs. 4, 5", floor=0),
    Panel(by_class, "stop probability", styles=("o-",), title="Fig. 6", floor=0),
)
study.figure(
    "figure_12",
    *(
        Panel(trials[name, setting].sizes, "cdf", "x", title=f"{name}, {label} stress")
        for name in MODELS
        for setting, label in ((CALM, "without"), (STRESSED, "with"))
    ),
)
for figure, measure, y in (
    ("figure_13", large, "P(40 lines or more)"),
    ("figures_16_17", severity, "severity"),
):
    panels = [
        Panel(over(n, measure), y, styles=("o-",), title=n)
        for n in MODELS
        for over in (over_theta, over_r)
    ]
    study.figure(figure, *panels)
study.finish()
