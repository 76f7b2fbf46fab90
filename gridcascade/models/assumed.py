"""The figures of a year that are ours and not the user's, and how a study says so."""

from collections.abc import Iterator

from gridcascade.errors import counted
from gridcascade.formats.planning.classes import LINE, TIE, TRANSFORMER, UNIT
from gridcascade.models.keys.dispatch import HOURLY, WITH_GENERATORS
from gridcascade.models.keys.events import DETAILED
from gridcascade.models.keys.tables import TYPICAL
from gridcascade.models.model import Model
from gridcascade.models.on_grid import OnGrid
from gridcascade.models.reliability.outage_modes import BUS, STUCK, TOWER
from gridcascade.models.reliability.substations import DOUBLE_FROM_KV, TYPICAL_PER_YEAR

OURS = "these inputs are default assumptions of ours, not your data"
FORMERLY_OURS = "these figures are round assumptions of ours"
"""How that note begins in the runs that earlier releases stored."""
ASSESSED_EVENTS = {"stations": TYPICAL, "stuck_breaker": 0.003, "common_mode": 0.05}
"""The defaults of `assess`: round figures, fitted to nothing."""
LATER_DEFAULTS = {
    "commitment": HOURLY,
    "security": WITH_GENERATORS,
    "switching_h": 1.0,
    "equipment": DETAILED,
}
"""The defaults that `assess` gained after its first release. An older study goes on without."""


def ours(settled: OnGrid) -> str:
    """A sentence for every output; empty if all the figures are the user's."""
    figures = "; ".join(_figures(settled))
    return figures and f"{OURS}: {figures}"


def _figures(settled: OnGrid) -> Iterator[str]:
    model, failures = settled.model, settled.failures
    if not failures:
        return
    typical = [mode.kind for mode in failures.modes if mode.is_typical]
    kinds = {mode.kind for mode in failures.modes}
    classes = LINE, TRANSFORMER, TIE, UNIT
    elements = [counted(typical.count(kind), kind) for kind in classes if kind in typical]
    if elements:
        yield f"the typical outage rates of {', '.join(elements)}"
    if TYPICAL in (model.stations or ()):
        yield f"stations=typical, with single buses below {DOUBLE_FROM_KV:g} kV"
    if BUS in typical:
        yield f"{TYPICAL_PER_YEAR:g} faults a year at {counted(typical.count(BUS), 'bus')}"
    for key, kind in (("stuck_breaker", STUCK), ("common_mode", TOWER)):
        if kind in kinds and getattr(model, key) == ASSESSED_EVENTS[key]:
            yield f"{key}={getattr(model, key):g}"
    for key, hours in (
        ("switching_h", LATER_DEFAULTS["switching_h"]),
        ("restart_h", Model.restart_h),
    ):
        if model.switching_h is not None and getattr(model, key) == hours:
            yield f"{key}={hours:g}"
