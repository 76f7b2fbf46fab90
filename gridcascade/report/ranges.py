"""An assessment's headline figures in words, with the ranges that include its assumptions."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from gridcascade.stats.ranges import EENS, SHED
from gridcascade.support.numbers import two_digits

HEADINGS = ["figure", "estimate", "range", "rests most on"]
RULE = (
    "Each range adds up, in quadrature, the sampling error and the effect of each default "
    "assumption at a low and a high setting."
)
LABELS = {SHED: "MW shed a year", EENS: "EENS, MWh a year"}


class Headline(NamedTuple):
    rows: list[list[str]]
    """The cells under the `HEADINGS`."""
    caveat: str
    """A sentence that names the assumptions which the ranges leave out, if there are any."""


def label_of(figure: str | float) -> str:
    return LABELS[figure] if isinstance(figure, str) else f"losses of {figure:,g} MW a year"


def headline(about: Mapping[str, Any]) -> Headline:
    """Return the headline for an assessment's stored `ranges` and `assumptions`."""
    rows = [
        [
            label_of(each["figure"] if each["at_mw"] is None else each["at_mw"]),
            two_digits(each["value"]),
            f"{two_digits(each['low'])} to {two_digits(each['high'])}",
            each["narrowed_most_by"],
        ]
        for each in about["ranges"] or ()
    ]
    left_out = ", ".join(each["name"] for each in about["assumptions"] or () if not each["varied"])
    return Headline(
        rows,
        left_out
        and f"There was no time to vary these, so the ranges leave them out: {left_out}. "
        "Continue the study with more --seconds to vary them.",
    )
