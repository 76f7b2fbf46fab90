"""What the reproduce_*.py scripts share: their flags, figures with their data, and claims."""

import argparse
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import gridcascade as gc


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
    def __init__(self, name: str, description: str | None) -> None:
        parser = argparse.ArgumentParser(description=description)
        parser.add_argument("--quick", action="store_true", help="few cascades, to see it work")
        parser.add_argument("--out", type=Path, default=Path("results") / name)
        arguments = parser.parse_args()
        self.quick: bool = arguments.quick
        self.out: Path = arguments.out
        self.out.mkdir(parents=True, exist_ok=True)
        self.workers = 1 if self.quick else None
        self._claims: list[tuple[str, str, str, str]] = []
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

    def claim(self, text: str, paper: object, ours: object, holds: bool | None) -> None:
        """`holds` is None for a figure of ours that the paper does not give."""
        verdict = "" if holds is None else "reproduced" if holds else "**not reproduced**"
        self._claims.append((text, str(paper), shown(ours), verdict))

    def near(
        self, text: str, paper: float, ours: float | gc.Estimate | None, within: float
    ) -> None:
        holds = ours is not None and abs(float(ours) - paper) <= within
        self.claim(text, f"{paper:g} ± {within:.2g}", ours, holds)

    def finish(self) -> None:
        table = pd.DataFrame(self._claims, columns=["Claim", "Paper", "Ours", "Verdict"])
        table.to_csv(self.out / "claims.csv", index=False)
        rows = [list(table.columns), ["---"] * 4, *self._claims]
        text = "".join(f"| {' | '.join(row)} |\n" for row in rows)
        (self.out / "claims.md").write_text(text, encoding="utf-8")
        caveat = " With --quick, samples are too small for the verdicts." * self.quick
        print(f"{text}\nFigures and data are in {self.out}.{caveat}")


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
