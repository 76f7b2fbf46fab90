"""What the reproduce_*.py scripts share: their flags, figures with their data, and claims."""

import argparse
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from loky import ProcessPoolExecutor
from matplotlib.figure import Figure

import gridcascade as gc

Value = float | gc.Estimate | None
QUIETLY: dict[str, Any] = {"workers": 1, "progress": lambda done, total: None}
"""For `simulate`, where the script shares out the work itself."""
YES = "yes: "
NO = "**no**: "


class Claim(NamedTuple):
    text: str
    where: str
    """The paper's figure or table."""
    paper: str
    test: str
    """What we require of our own figure. The papers give no tolerances."""


class Verdict(NamedTuple):
    ours: object
    holds: bool

    def __str__(self) -> str:
        return (YES if self.holds else NO) + shown(self.ours)


@dataclass(frozen=True)
class Panel:
    """A curve per column against the index, whose name labels the x axis."""

    data: pd.DataFrame
    y: str
    log: str = ""
    """The axes that are logarithmic: x, y or xy."""
    styles: tuple[str, ...] = ("-",)
    """matplotlib formats, taken in turn; the columns of one turn share a colour."""
    title: str = ""
    floor: float | None = None


class Study:
    def __init__(self, name: str, description: str | None, *, takes_cases: bool = False) -> None:
        parser = argparse.ArgumentParser(description=description)
        parser.add_argument("--quick", action="store_true", help="few cascades, to see it work")
        parser.add_argument("--out", type=Path, default=Path("results") / name)
        if takes_cases:
            parser.add_argument("--case", action="append", help="another grid to try; repeatable")
        arguments = parser.parse_args()
        self.cases: list[str] = getattr(arguments, "case", None) or []
        self.quick: bool = arguments.quick
        self.out: Path = arguments.out
        self.out.mkdir(parents=True, exist_ok=True)
        self.workers = 1 if self.quick else None
        self._claims: list[dict[str, str]] = []
        self._findings: dict[str, pd.DataFrame] = {}
        warnings.simplefilter("ignore", gc.Note)

    def figure(self, name: str, *panels: Panel) -> None:
        """Write NAME.png, and each panel's data as CSV."""
        columns = 2 if len(panels) == 4 else len(panels)
        rows = len(panels) // columns
        figure = Figure(figsize=(4.6 * columns, 3.6 * rows), layout="constrained")
        axes = figure.subplots(rows, columns, squeeze=False).flat
        for letter, ax, panel in zip("abcd", axes, panels, strict=False):
            panel.data.to_csv(self.out / f"{name}{letter * (len(panels) > 1)}.csv")
            for index, (label, curve) in enumerate(panel.data.items()):
                colour, turn = divmod(index, len(panel.styles))
                curve = (curve[curve > 0] if "y" in panel.log else curve.dropna()).sort_index()
                label = None if curve.empty else label
                ax.plot(curve, panel.styles[turn], color=f"C{colour}", markersize=3.5, label=label)
            ax.set(xlabel=panel.data.index.name, ylabel=panel.y, title=panel.title)
            ax.set(**{f"{axis}scale": "log" for axis in panel.log})
            if panel.data.index.dtype.kind == "i" and "x" not in panel.log:
                ax.locator_params("x", integer=True)
            if panel.floor is not None:
                ax.set_ylim(panel.floor, 1.5 * panel.data.max().max() if panel.floor else None)
            ax.spines[["top", "right"]].set_visible(False)
            if panel.data.shape[1] > 1 and ax.get_legend_handles_labels()[0]:
                ax.legend(edgecolor="none", fontsize="small")
        figure.savefig(self.out / f"{name}.png", dpi=110)

    def claim(self, claim: Claim, **ours: Verdict) -> None:
        """One verdict for each of the models or grids that stand side by side."""
        row = {"Claim": claim.text, "Where": claim.where, "Paper": claim.paper}
        self._claims.append(row | {"Our test": claim.test} | {k: str(v) for k, v in ours.items()})

    def near(self, text: str, where: str, paper: float, ours: Value, within: float) -> None:
        claim = Claim(text, where, f"{paper:g}", f"± {within:.2g}")
        self.claim(claim, Ours=Verdict(ours, is_near(ours, paper, within)))

    def finding(self, name: str, rows: list[dict[str, object]]) -> None:
        """A table of what the paper does not claim."""
        self._findings[name] = pd.DataFrame(rows).map(shown)

    def finish(self) -> None:
        claims = pd.DataFrame(self._claims)
        for name, table in ({"claims": claims} | self._findings).items():
            table.to_csv(self.out / f"{name}.csv", index=False)
            rows = [table.columns, ["---"] * table.shape[1], *table.to_numpy()]
            text = "".join(f"| {' | '.join(row)} |\n" for row in rows)
            (self.out / f"{name}.md").write_text(text, encoding="utf-8")
            print(text)
        for name in claims.columns[4:]:
            print(f"{name}: {claims[name].str.startswith(YES).sum()} of {len(claims)} reproduce.")
        caveat = " With --quick, samples are too small for the verdicts." * self.quick
        print(f"Figures and data are in {self.out}.{caveat}")


def is_near(ours: Value, paper: float, within: float) -> bool:
    return ours is not None and abs(float(ours) - paper) <= within


def shown(value: object) -> str:
    if isinstance(value, gc.Estimate):
        return f"{shown(value.value)} [{shown(value.low)}, {shown(value.high)}]"
    if isinstance(value, list | tuple):
        return ", ".join(map(shown, value))
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 999.5 else f"{value:.3g}"
    return "too little data" if value is None else str(value)


def rises(values: "list[float] | pd.Series") -> bool:
    return bool((np.diff(values) > 0).all())


def in_parallel(study: Study, function: Callable[..., Any], tasks: list[Any]) -> dict[Any, Any]:
    """function(*task) by task; in one process under --quick."""
    if study.quick:
        return {task: function(*task) for task in tasks}
    with ProcessPoolExecutor(initializer=warnings.simplefilter, initargs=("ignore",)) as pool:
        return dict(zip(tasks, pool.map(function, *zip(*tasks, strict=True)), strict=True))
