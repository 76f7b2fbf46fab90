"""The default assumptions of a study, each with a low and a high setting that are as plausible.

The settings are round judgements. A key that the user has set is the user's data, and is left out.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gridcascade.formats.planning.classes import LINE, TIE, TRANSFORMER, UNIT
from gridcascade.models.assumed import ASSESSED_EVENTS, LATER_DEFAULTS
from gridcascade.models.keys.dispatch import HOURLY
from gridcascade.models.keys.tables import TYPICAL
from gridcascade.models.model import Model
from gridcascade.models.on_grid import OnGrid, on_grid
from gridcascade.models.reliability.equipment_classes import TYPICAL_CLASSES
from gridcascade.models.reliability.outage_modes import BUS, STUCK, TOWER
from gridcascade.network.grid import Grid
from gridcascade.support.arrays import FloatArray

_FACTORS = (0.5, 2.0)
_SETTINGS = {"delay_s": (10.0, 300.0), "p": (0.003, 0.03), "governor_reserve": (1.0, 2.0)}
_CLASSES = {LINE: "lines", TRANSFORMER: "transformers", TIE: "bus ties", UNIT: "generators"}


class Assumption(NamedTuple):
    name: str
    settings: tuple[Any, Any]
    """The low and the high setting, as the reader sees them."""
    keys: tuple[Mapping[str, Any], ...] = ()
    """The keys that give each setting, if there are such."""
    rate_ratios: tuple[FloatArray, ...] = ()
    """For each setting, the factor on each outage mode's rate, if nothing else changes."""
    changes_outages: bool = False
    """Whether it changes the system states, and so the shortages of supply."""


def assumptions_of(grid: Grid, model: Model) -> Iterator[Assumption]:
    """Yield a study's default assumptions. Those to simulate come in order of weight."""
    settled = on_grid(grid, model)
    restoration = {"switching_h": LATER_DEFAULTS["switching_h"], "restart_h": Model.restart_h}
    for key, hours in restoration.items():
        if model.switching_h is not None and getattr(model, key) == hours:
            yield Assumption(key, _scaled(getattr(model, key)))
    for key, settings in _SETTINGS.items():
        if hasattr(model, key) and key not in model.changed():
            yield Assumption(key, settings, tuple({key: setting} for setting in settings))
    if model.commitment == HOURLY:
        # The file's own commitment is a plausible one only if it can serve every hour's demand.
        as_in_file = on_grid(grid, replace(model, commitment="file"))
        is_enough = as_in_file.margin_mw(model.loading).min() >= 0
        keys = {"commitment": "all"}, {"commitment": "file"} if is_enough else {}
        yield Assumption("commitment", ("all", "file" if is_enough else HOURLY), keys)
    yield from _rates(settled, model)


def _scaled(value: float) -> tuple[float, float]:
    return _FACTORS[0] * value, _FACTORS[1] * value


def _rates(settled: OnGrid, model: Model) -> Iterator[Assumption]:
    failures = settled.failures
    assert failures
    kind = np.array([mode.kind for mode in failures.modes])
    is_typical = np.array([mode.is_typical for mode in failures.modes])
    labels = tuple(f"× {factor:g}" for factor in _FACTORS)

    def ratios(which: np.ndarray) -> tuple[FloatArray, ...]:
        return tuple(np.where(which, factor, 1.0) for factor in _FACTORS)

    for each, plural in _CLASSES.items():
        if (which := (kind == each) & is_typical).any():
            keys = tuple({"rates": _with_scaled_class(model, each, f)} for f in _FACTORS)
            # Towers and storms follow the lines' rates, but not in proportion if some are the
            # user's. Shortages of generation grow much faster than the generators' rates.
            is_mixed = each == LINE and (failures.storms or (which != (kind == LINE)).any())
            scaled = (
                () if is_mixed or each == UNIT else ratios(which | (kind == TOWER) * (each == LINE))
            )
            name = f"rates of {plural}"
            yield Assumption(name, (labels[0], labels[1]), keys, scaled, changes_outages=True)
    if (which := (kind == BUS) & is_typical).any():
        yield Assumption("rate of bus faults", (labels[0], labels[1]), (), ratios(which))
    if STUCK in kind and model.stuck_breaker == ASSESSED_EVENTS["stuck_breaker"]:
        yield Assumption("stuck_breaker", _scaled(model.stuck_breaker), (), ratios(kind == STUCK))
    if TOWER in kind and model.common_mode == ASSESSED_EVENTS["common_mode"]:
        shares = _scaled(model.common_mode)
        others = [
            OnGrid(settled.grid, replace(settled.model, common_mode=s)).failures for s in shares
        ]
        scaled = tuple(
            other.per_year / failures.per_year
            for other in others
            if other and other.events == failures.events
        )
        by_key = tuple({"common_mode": share} for share in shares)
        yield Assumption("common_mode", shares, by_key, scaled if len(scaled) == 2 else (), True)


def _with_scaled_class(model: Model, kind: str, factor: float) -> list[Any]:
    """Return the model's `rates`, with the typical rates of one kind of element scaled."""
    rows = [
        row._replace(per_year=factor * row.per_year, per_100_km=factor * row.per_100_km)
        if row.kind == kind
        else row
        for row in TYPICAL_CLASSES
    ]
    return [each for rate in model.rates for each in (rows if rate == TYPICAL else [rate])]
