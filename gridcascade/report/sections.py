"""What `screen`, `mitigate` and `compare` found, and what to do, for a terminal or a page."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from gridcascade.errors import InputError, counted
from gridcascade.formats.text import user_path
from gridcascade.network.grid import Grid
from gridcascade.network.labels import branch_label, branch_title
from gridcascade.report.ac import with_ac_verdicts
from gridcascade.report.section import Section
from gridcascade.runs.storage.files import write_whole
from gridcascade.stats.intervals import Estimate
from gridcascade.support.numbers import amount, with_interval

if TYPE_CHECKING:
    from gridcascade.analyses.mitigation.relays import Mitigation
    from gridcascade.analyses.mitigation.upgrades import Upgrades

_DOING = {"line": "uprating", "relay": "a better relay on"}
_MOST_HARMFUL = 3
_COMPARED = {
    "eens_mwh": "EENS, MWh a year",
    "energy_mwh_per_year": "MWh a year",
    "large_per_year": "large ones a year",
    "expected_shed_mw": "expected shed, MW",
    "small_shed_mw": "from small",
    "large_shed_mw": "from large",
    "small_probability": "P(small)",
    "large_probability": "P(large)",
}


def check_target(target: Path | None) -> None:
    """Before the work starts. A file that exists is replaced only if it is one of our pages."""
    if target is None or (user_path(target) / "run.json").is_file():
        return
    path = user_path(target)
    if path.suffix.lower() not in (".html", ".htm") or not path.parent.is_dir():
        raise InputError(
            f"--report {target}: give a run's folder, or an .html file in a folder that exists"
        )
    if path.exists() and b'content="gridcascade section"' not in path.read_bytes()[:2000]:
        raise InputError(f"{target} exists; choose another --report")


def write(section: Section, target: Path) -> Path:
    from gridcascade.report.page import write_report
    from gridcascade.report.templating import render
    from gridcascade.runs.run import open_run

    path = user_path(target)
    if path.is_dir():
        section.store(path)
        return write_report(open_run(path))
    write_whole(path, render("section.html", section=section))
    return path


def of_screen(grid: Grid, ranked: pd.DataFrame, top: int, notes: list[str]) -> Section:
    about = ranked.attrs
    headings = ["outage", "names", "shed, MW", "further trips", "islands"]
    rows = []
    for row in ranked.head(top).to_dict("records"):
        branches = row.get("branches") or [
            row[key] for key in ("branch_a", "branch_b") if key in row
        ]
        names = row.get("name") or "; ".join(branch_title(grid, branch - 1) for branch in branches)
        outage = row.get("contingency") or ",".join(map(str, branches))
        cells = [
            outage,
            names[:120],
            amount(row["shed_mw"]),
            str(row["trips"]),
            str(row["islands"]),
        ]
        rows.append(cells + _details(row))
    if "trials" in about:
        summary = [
            f"{about['succeeded']} of {about['trials']} trials found a minimal set that sheds "
            f"{about['at_mw']:,.0f} MW or more; {len(ranked)} are distinct."
        ]
        advice = [
            "Check whether the branches of any one set can fail together, as on shared towers."
        ]
    else:
        headings += [
            "consequential, MW",
            "stages",
            "first overload",
            "left overloaded",
            *["limits"] * ("passes" in ranked),
        ]
        in_dc = ranked[~ranked.ac_only] if "ac_only" in ranked else ranked
        summary = [
            f"{len(in_dc):,} of {about['outages']:,} outages shed load, or trip or overload "
            f"another branch ({about['simulated']:,} needed simulating). "
            f"{(ranked.standing > 0).sum():,} leave an overload standing."
        ]
        if "passes" in ranked:
            summary.append(f"{(~ranked.passes).sum():,} fail the limits; all others pass.")
        advice = _screen_advice(grid, ranked)
    title = f"Outages to fear on {grid.name}"
    section = Section(
        name="screen",
        title=title,
        summary=summary,
        headings=headings,
        rows=rows,
        advice=advice,
        notes=notes,
    )
    return with_ac_verdicts(section, ranked) if "ac_verdict" in ranked else section


def _details(row: dict[str, Any]) -> list[str]:
    if "stages" not in row:
        return []
    overload = "-"
    if row["overloaded"]:
        overload = (
            f"{row['overloaded']} ({row['overloaded_name']}) by {amount(row['overload_mw'])} MW, "
            f"{amount(row['overload_percent'])}%"
        )
    if row.get("at_file_dispatch"):
        overload += ", at the file's dispatch only"
    verdict = ["pass" if row["passes"] else "FAIL"] if "passes" in row else []
    return [
        amount(row["consequential_mw"]),
        str(row["stages"]),
        overload,
        str(row["standing"]),
        *verdict,
    ]


def _screen_advice(grid: Grid, ranked: pd.DataFrame) -> list[str]:
    pressing = ranked[~ranked.passes] if "passes" in ranked else ranked
    if pressing.empty:
        return ["Nothing in this screen calls for action."]
    counts = pressing.overloaded[pressing.overloaded > 0].value_counts().head(3)
    advice = [
        f"Study {branch_label(grid, branch - 1)} for uprating: it is the first to overload after "
        f"{count:,} of these outages."
        for branch, count in counts.items()
    ]
    if cut_off := (
        (pressing.overloaded == 0) & (pressing.trips == 0) & (pressing.shed_mw > 0)
    ).sum():
        advice.append(
            f"{cut_off:,} lose load without any overload, so higher ratings will not help. They "
            "need a second supply, or more reserve."
        )
    return advice or ["Study the first rows with `gridcascade run --outage` and `replay`."]


def _gain(gain: Estimate) -> str:
    if gain.value or gain.effective_events:
        return with_interval(gain)
    return "unknown, since none of those cascades took another course"


def of_relays(grid: Grid, plan: "Mitigation", at_mw: float | None) -> Section:
    risk = "expected shed, MW" if at_mw is None else f"P(shed ≥ {at_mw:g} MW)"
    rows = [
        [
            str(row.Index),
            branch_title(grid, row.Index - 1),
            *map(amount, (row.cost, row.gain, row.low, row.high)),
        ]
        for row in plan.effects.loc[plan.branches].itertuples()
    ]
    advice = [
        f"On {plan.risk.cascades:,} fresh cascades, with 95% intervals, the risk as it is comes to "
        f"{with_interval(plan.risk)}.",
        f"The gain from these relays is {_gain(plan.gain)}, and from every relay "
        f"{_gain(plan.all_relays_gain)}.",
    ]
    if plan.share is not None:
        advice.append(f"These reach {plan.share:.0%} of what upgrading every relay gains.")
    advice.append(
        f"Warning: {plan.warning}." if plan.warning else "Upgrade them in the order shown."
    )
    return Section(
        name="mitigate",
        title=f"Relays to upgrade on {grid.name}",
        summary=[
            f"Upgrade {counted(len(plan.branches), 'relay')}, costing {plan.cost:,.10g}, "
            f"to lower {risk}"
        ],
        headings=["branch", "name", "cost", "gain alone", "low", "high"],
        rows=rows,
        advice=advice,
    )


def _harm(grid: Grid, plan: "Upgrades") -> list[str]:
    """A sentence on the candidates that clearly raise the risk, if there are any."""
    effects = plan.effects
    harmful = effects[(effects.gain < -1e-3 * plan.risk.value) & (effects.high < 0)]
    if harmful.empty:
        return []
    worst = "; ".join(
        f"{_DOING[row.kind]} {branch_label(grid, row.branch - 1)}, by {amount(-row.gain)}"
        for row in harmful[::-1][:_MOST_HARMFUL].itertuples()
    )
    lead = ", most of all" if len(harmful) > _MOST_HARMFUL else ":"
    return [
        f"Bought alone, {counted(len(harmful), 'candidate')} would raise the risk{lead} {worst}."
    ]


def of_upgrades(grid: Grid, plan: "Upgrades", uprate: float | None) -> Section:
    bought = plan.purchases
    rows = [
        [
            row.kind,
            str(row.branch),
            row.name,
            *map(amount, (row.cost, row.gain, row.gain_per_cost, row.spent, row.risk)),
        ]
        for row in bought.itertuples()
    ]
    summary = [
        f"{counted(len(rows), 'upgrade')}, costing {plan.cost:,.10g}. "
        f"Risk and gains are in {plan.unit}."
    ]
    if uprate:
        summary.append(f"A line's ratings rise by the factor {uprate:g}.")
    advice = [
        f"On {plan.risk.cascades:,} fresh cascades, with 95% intervals, the risk as it is comes to "
        f"{with_interval(plan.risk)}."
        + f" The gain from these upgrades is {_gain(plan.gain)}."
        * bool(rows)
    ]
    advice += _harm(grid, plan)
    remedy = "Buy the upgrades in the table, in that order."
    advice.append(f"Warning: {plan.warning}." if plan.warning else remedy)
    first = [(0.0, float(bought.risk.iloc[0] + bought.gain.iloc[0]))] if rows else []
    return Section(
        name="mitigate",
        title=f"Upgrades for {grid.name}",
        summary=summary,
        headings=[
            "upgrade",
            "branch",
            "name",
            "cost",
            "gain",
            "gain per cost",
            "spent",
            "risk left",
        ],
        rows=rows,
        advice=advice,
        curve=first + list(zip(bought.spent.tolist(), bought.risk.tolist(), strict=True)),
    )


def _compared(estimate: Estimate) -> str:
    if not (estimate.low or estimate.high):
        return "no change seen"
    return with_interval(estimate)


def of_comparison(grid: Grid, found: pd.DataFrame, model: str, *, yearly: bool = False) -> Section:
    """With `yearly`, figures per cascade are left out."""
    columns = [
        name for name in _COMPARED if name in found and (not yearly or "year" in _COMPARED[name])
    ]
    if "eens_mwh" in columns:
        columns.remove("energy_mwh_per_year")
    rows = [
        [str(measure), *map(_compared, estimates)]
        for measure, *estimates in found[columns].itertuples()
    ]
    summary = [
        f"The model is {model}.",
        f"Large: {found.attrs['large_mw']:,.0f} MW or more. Ranges are 95% intervals.",
        "The first row is the model as it is; the others are changes from it.",
    ]
    if "energy_mwh_per_year" in columns:
        summary.append(f"Energy assumes that load is restored in {found.attrs['restore_h']:g} h.")
    changes = sorted(found[columns[0]].iloc[1:].items(), key=lambda item: item[1].value)
    helping = [measure for measure, change in changes if change.high < 0]
    advice = [
        f"Prefer {helping[0]}: it lowers the risk most."
        if helping
        else "No measure clearly lowers the risk; add cascades, or try others."
    ]
    if helping and dict(changes)[helping[0]].warning:
        advice.append("That rests on few events; add cascades before you act on it.")
    advice += [
        f"Avoid {measure}: it raises the risk." for measure, change in changes if change.low > 0
    ]
    return Section(
        name="compare",
        title=f"Measures compared on {grid.name}",
        summary=summary,
        headings=["measure", *(_COMPARED[name] for name in columns)],
        rows=rows,
        advice=advice,
    )
