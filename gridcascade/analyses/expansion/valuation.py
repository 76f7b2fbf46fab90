"""From a gain in EENS to money a year, a payback time and a benefit-cost ratio.

A gain of G MWh a year, at a value of lost load V, for n years at the discount rate i, is worth

    G · V · (1 − (1 + i)⁻ⁿ) / i

today. The benefit-cost ratio is that over the project's cost, which is taken as paid today.
"""

import math
from typing import Any, NamedTuple

from gridcascade.errors import InputError, note
from gridcascade.models.keys.parameters import POSITIVE, Kind, number, optional
from gridcascade.stats.intervals import Estimate

_USUAL = {"discount_rate": 0.07, "life_years": 40.0}
_RATE = Kind("a share from 0 to 0.99, such as 0.07 for 7% a year", number(0, 0.99).convert)


class Valuation(NamedTuple):
    value_of_lost_load: float | None
    restore_h: float
    discount_rate: float | None = None
    life_years: float | None = None

    @classmethod
    def checked(
        cls,
        value_of_lost_load: float | None,
        restore_h: float,
        discount_rate: float | None = None,
        life_years: float | None = None,
    ) -> "Valuation":
        value = optional(POSITIVE)("value_of_lost_load", value_of_lost_load)
        horizon = {
            "discount_rate": optional(_RATE)("discount_rate", discount_rate),
            "life_years": optional(number(0, 1000, above=True))("life_years", life_years),
        }
        if (discount_rate, life_years) != (None, None):
            if value is None:
                raise InputError("discounting needs money to discount; give --value-of-lost-load")
            for name in (name for name, given in horizon.items() if given is None):
                horizon[name] = _USUAL[name]
                note(f"{name} is not given, so it is taken as {_USUAL[name]:g}")
        return cls(value, POSITIVE("restore_h", restore_h), **horizon)

    @property
    def present_value(self) -> float | None:
        """What a gain of 1 MWh in each year of a project's life is worth today, if known."""
        value, _, rate, years = self
        if value is None or rate is None or years is None:
            return None
        return value * (-math.expm1(-years * math.log1p(rate)) / rate if rate else years)

    def money(self, gain_mwh: Estimate, cost: float) -> dict[str, Any]:
        """Return the fields in money for a gain in EENS. `cost` is NaN if it is not known."""
        if self.value_of_lost_load is None:
            return {}
        money = gain_mwh.times(self.value_of_lost_load)
        pays_back = money.low > 0 and math.isfinite(cost)
        found: dict[str, Any] = {
            "gain_money_per_year": money,
            "payback_years": cost / money.value if pays_back else None,
        }
        if worth := self.present_value:
            found["benefit_cost_ratio"] = gain_mwh.times(worth / cost) if cost > 0 else None
        return found
