"""What the AC check found, for a terminal or a page."""

from collections.abc import Iterator
from dataclasses import replace

import pandas as pd

from gridcascade.analyses.ac.check import AcCheck, stored_check
from gridcascade.analyses.ac.verdicts import AGREES, COLLAPSE, HARMFUL, NO_BASE, OVERLOAD, VOLTAGE
from gridcascade.errors import counted
from gridcascade.report.section import Section
from gridcascade.runs.reader import Reader
from gridcascade.stats.intervals import Estimate
from gridcascade.support.numbers import Range, amount, spelt

_MEANING = {
    AGREES: "AC breaks no further limit",
    OVERLOAD: "a branch is over its rating in MVA alone",
    VOLTAGE: "a bus leaves its voltage limits",
    COLLAPSE: "there is no AC solution",
    NO_BASE: "the base case has no AC solution",
}
_ADVICE = {
    COLLAPSE: "Treat each collapse as a blackout that DC misses or understates. Study it for "
    "reactive support or undervoltage load shedding.",
    VOLTAGE: "Study the buses that leave their limits for capacitors, reactors or set points.",
    OVERLOAD: "Ratings in MW leave no room for reactive flow and losses. To allow for them, repeat "
    "the DC study with lower ratings.",
}
_PAGE_ROWS = 12
_MOST_ON_MAP = 100


def stored_ac_sections(reader: Reader) -> list[Section]:
    """Return the sections of the run's last `ac-check`; none if it has had none."""
    check = stored_check(reader.folder)
    return of_ac_check(reader, check, _PAGE_ROWS) if check else []


def of_ac_check(reader: Reader, check: AcCheck, top: int) -> list[Section]:
    """Return a section of the verdicts, and one of the worst cascades if AC contradicts any."""
    columns = {"share of cascades": {name: _percent(x) for name, x in check.shares.items()}}
    if check.per_year:
        columns["times a year"] = {name: _ranged(x) for name, x in check.verdicts.items()}
    if check.shed_shares:
        columns["share of DC's shed"] = {name: _percent(x) for name, x in check.shed_shares.items()}
    where = f" at {reader.point(check.point).label}" if len(reader.record.points) > 1 else ""
    verdicts = Section(
        name="ac-check",
        title=f"Does AC power flow confirm this{where}?",
        summary=list(_summary(check)),
        headings=["verdict", "meaning", *columns],
        rows=[[v, text, *(cells[v] for cells in columns.values())] for v, text in _MEANING.items()],
        advice=[],
        notes=check.notes,
    )
    return [verdicts, *([_worst(check, top)] if len(check.worst) else [])]


def _ranged(estimate: Estimate) -> str:
    """Give the interval even where few events stand behind it, since Wilson's allows for that."""
    if not estimate.value:
        return f"none seen (under {amount(estimate.high)})"
    return spelt(Range(estimate.value, estimate.low, estimate.high)).bracketed()


def _percent(share: Estimate) -> str:
    if not share.value:
        return f"none seen (under {100 * share.high:.2g}%)"
    value, low, high = spelt(Range(100 * share.value, 100 * share.low, 100 * share.high))
    return f"{value}% [{low}, {high}]"


def _summary(check: AcCheck) -> Iterator[str]:
    yield f"A sample of {counted(check.cascades, 'cascade')} was solved in AC at each stage."
    confirmed = f"AC confirms {check.shares[AGREES].value:.1%} of the cascades"
    if check.shed_shares:
        yield f"{confirmed}, and {check.shed_shares[AGREES].value:.1%} of DC's expected shed."
    else:
        yield f"{confirmed}; none of them sheds load in DC."
    if unknown := check.shares[NO_BASE].value:
        yield f"It says nothing of {unknown:.1%} of the cascades, whose base case has no solution."
    if check.ac_only.value:
        size = f"{_ranged(check.ac_only)} a year" if check.per_year else _percent(check.ac_only)
        yield f"Cascades that shed nothing in DC, and break a limit or collapse in AC: {size}."
    yield "Ranges are 95% intervals."


def _worst(check: AcCheck, top: int) -> Section:
    worst = check.worst
    has_times = bool(worst.time.any())
    rows = [
        [
            str(row.cascade),
            row.event[:100],
            *[row.time] * has_times,
            amount(row.shed_mw),
            str(row.stage),
            row.ac_verdict,
            row.ac_detail,
        ]
        for row in worst.head(top).itertuples()
    ]
    first = worst.iloc[0]
    return Section(
        name="ac-worst",
        title="Where AC contradicts DC",
        summary=["The gravest cascade of each initiating event in the sample, the worst first."],
        headings=[
            "cascade",
            "event",
            *["when"] * has_times,
            "DC shed, MW",
            "stage",
            "verdict",
            "in AC",
        ],
        rows=rows,
        advice=[
            *_advice(worst),
            f"To open the first in your own tools: gridcascade replay DIR {first.cascade} --point "
            f"{check.point} --stage {first.stage} --save-case stage.m",
        ],
        ac_sites=_sites(worst, worst.event),
    )


def _advice(table: pd.DataFrame) -> list[str]:
    return [text for verdict, text in _ADVICE.items() if (table.ac_verdict == verdict).any()]


def _sites(table: pd.DataFrame, names: pd.Series) -> dict[str, list[list[int]]]:
    """Return, for the map, the gravest contingencies that only AC finds harmful."""
    rows = table[table.ac_only].head(_MOST_ON_MAP)
    labels = names[rows.index].astype(str) + ": " + rows.ac_verdict + ", " + rows.ac_detail
    return dict(zip(labels, rows.sites, strict=True))


def with_ac_verdicts(section: Section, ranked: pd.DataFrame) -> Section:
    """Return a screen's section with the verdicts of AC beside those of DC."""
    counts = ranked.attrs["ac_verdicts"]
    told = ", ".join(f"{count:,} {verdict}" for verdict, count in counts.items() if count)
    only = ranked[ranked.ac_only]
    summary = f"In AC: {told}. Only AC finds {len(only):,} harmful."
    names = ranked["name"] if "name" in ranked else ranked.filter(regex="^name_").astype(str)
    if names.ndim == 2:
        names = pd.Series(map("; ".join, names.to_numpy()), ranked.index, dtype=object)
    unseen = [
        f"Only AC finds the loss of {names[row.Index]} harmful: {row.ac_detail}."
        for verdict in reversed(HARMFUL)
        for row in only[only.ac_verdict == verdict].head(1).itertuples()
    ]
    rows = [
        [*cells, row.ac_verdict, f"{row.min_voltage_pu:.3f}".replace("nan", "-"), row.ac_detail]
        for cells, row in zip(section.rows, ranked.itertuples(), strict=False)
    ]
    return replace(
        section,
        summary=[*section.summary, summary, *unseen],
        headings=[*section.headings, "AC verdict", "lowest pu", "in AC"],
        rows=rows,
        advice=[*_advice(ranked), *(section.advice if len(only) < len(ranked) else [])]
        or section.advice,
        ac_sites=_sites(ranked, names),
    )
