"""Seeded random studies: a tiny grid, a model, and keys from all over their allowed ranges."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd
from helpers import tables

import gridcascade as gc
from gridcascade.engine.setup import set_up
from gridcascade.formats.grids.coordinates import Coordinates
from gridcascade.models.keys.parameters import declared
from gridcascade.models.keys.start import INITIATING_KEYS
from gridcascade.models.on_grid import studied
from gridcascade.models.presets import MODELS
from gridcascade.models.settings import with_settings

TINY, HUGE = 1e-9, 1e9
"""TINY stands in for an open end at 0. HUGE is the largest number that any key takes."""


class Dice:
    """Draws a grid, and values that fit it."""

    def __init__(self, *seed):
        self.random = np.random.default_rng(seed)
        self.n_buses = n = self.one_of(2, 3, 3, 4)
        self.ends = [(bus, self.whole(1, bus - 1)) for bus in range(2, n + 1)]
        self.ends += [self.one_of(*self.ends, (1, n)) for _ in range(self.one_of(0, 1, 1, 2))]
        self.n_units = self.one_of(1, 2, 2, 3)

    def one_of(self, *values):
        return values[self.random.integers(len(values))]

    def some_of(self, values, most):
        count = self.whole(1, min(most, len(values)))
        return [values[at] for at in self.random.permutation(len(values))[:count]]

    def whole(self, low, high):
        return int(self.random.integers(low, high + 1))

    def happens(self, probability):
        return self.random.random() < probability

    def number(self, low, usual_low, usual_high, high):
        """Return an end of the range, a number of any magnitude in it, or a usual one."""
        any_size = np.exp(self.random.uniform(np.log(max(low, TINY)), np.log(high)))
        usual = self.random.uniform(usual_low, usual_high)
        return float(self.one_of(low, high, any_size, usual, usual, usual))

    def probability(self):
        return self.number(0, 0.05, 0.6, 1)

    def branch(self):
        return self.whole(1, len(self.ends))

    def bus(self):
        return self.whole(1, self.n_buses)

    def generator(self):
        return f"generator {self.whole(1, self.n_units)}"

    def elements(self, most):
        branches = [str(branch + 1) for branch in range(len(self.ends))]
        return self.some_of([*branches, self.generator(), f"bus {self.bus()}"], most)

    def per_branch(self, draw):
        return {self.branch(): draw()} if self.happens(0.3) else draw()

    def outage_data(self):
        """Return failures a year, and hours to repair."""
        return self.number(0, 0.2, 8, HUGE), self.number(0, 10, 1500, HUGE)

    def grid(self):
        """Return a grid that may have idle generators, injections, unrated branches and a link."""
        uniform, n = self.random.uniform, self.n_buses
        demand = [self.one_of(0, -10, uniform(10, 60), uniform(10, 60)) for _ in range(n - 1)]
        demand.append(uniform(30, 80))
        buses = [1, *(self.bus() for _ in range(self.n_units - 1))]
        sizes = sum(demand) * np.append(uniform(0.8, 1.6), uniform(0.2, 0.8, self.n_units - 1))
        units = [(bus, mw / 2, mw) for bus, mw in zip(buses, sizes, strict=True)]
        branches = [(*e, uniform(0.05, 0.3), sum(demand) * uniform(0.4, 1.3)) for e in self.ends]
        case = tables(demand, units, branches)
        case["bus"][:, 6] = [self.one_of(1, 1, 2) for _ in range(n)]
        case["bus"][:, 9] = [self.one_of(138, 138, 138, 138, 345) for _ in range(n)]
        case["gen"][1:, 7] = uniform(size=self.n_units - 1) > 0.15
        case["gen"][:, 9] = sizes * self.one_of(0, 0, 0.3)
        case["branch"][1:, 5] *= uniform(size=len(branches) - 1) > 0.1
        case["branch"][:, 6:8] = case["branch"][:, [5]] * self.one_of([0, 0], [1.1, 1.3])
        case["branch"][n - 1 :, 10] = uniform(size=len(branches) - n + 1) > 0.1
        if self.happens(0.7):
            case["gencost"] = [[2, 0, 0, 2, uniform(10, 50), 0] for _ in units]
        if self.happens(0.15):
            case["dcline"] = [[1, n, 1, 10, 10, *[0] * 4, -20, 20, *[0] * 6]]
        return gc.load_grid(case)


def rates(d):
    if d.happens(0.1):
        return "typical"
    rows = [([element], *d.outage_data()) for element in d.elements(4)]
    return rows + [(d.elements(2), *d.outage_data(), "common cause")] * d.happens(0.2)


def profile(d):
    count = d.whole(1, 3)
    columns = {"load": [d.number(0, 0.5, 1.3, 10) for _ in range(count)]}
    if d.happens(0.3):
        columns[d.generator()] = [d.one_of(0, 5, 10) for _ in range(count)]
    if d.happens(0.5):
        columns["datetime"] = pd.date_range("2021-06-30 23:00", periods=count, freq="h")
    return columns


def stations(d):
    if d.happens(0.2):
        return "typical"
    per_year, repair_h = d.outage_data()
    layout = d.one_of("single", "double")
    return [{"bus": d.bus(), "layout": layout, "per_year": per_year, "repair_h": repair_h}]


def storms(d):
    def storm(name):
        return {
            "name": name,
            "per_year": d.number(0, 0.5, 5, 8760),
            "duration_h": d.number(0, 2, 48, 8760),
            "factor": d.number(0, 30, 3000, HUGE),
            "area": d.one_of("1", "2", "1 2"),
            "months": d.one_of("", "", "6", "7"),
        }

    return list(map(storm, d.some_of(["gale", "ice"], d.one_of(1, 1, 2))))


def schemes(d):
    condition = d.one_of("if_out", "if_overloaded")
    trip = d.one_of(str(d.branch()), d.generator(), f"load {d.bus()}")
    return [{condition: str(d.branch()), "trip": trip, "fails": d.probability()}]


def projects(d):
    mw = d.number(TINY, 5, 50, 1e4)
    change = d.one_of(
        {"change": "add branch", "element": f"1-{d.n_buses}", "like": str(d.branch())},
        {"change": "add load", "element": f"bus {d.bus()}", "mw": mw},
        {"change": "add unit", "element": f"bus {d.bus()}", "like": d.generator(), "mw": mw},
        {"change": "remove", "element": d.one_of(str(d.branch()), d.generator())},
        {"change": "uprate", "element": str(d.branch()), "factor": d.number(TINY, 1, 2, 100)},
        {"change": "double bus", "element": f"bus {d.bus()}"},
    )
    return [{"project": "plan"} | change]


def coordinates(d):
    buses = tuple(str(bus + 1) for bus in range(d.n_buses))
    x, y = (tuple(d.one_of(0, end, -end, 30.5) for _ in buses) for end in (180, 90))
    return Coordinates("places", True, buses, x, y)


def choices():
    """Return a draw for each key that takes one of some words, so that new words are drawn too."""
    kinds = {key: about.kind for m in MODELS.values() for key, about in declared(m).items()}
    return {
        key: lambda d, words=words[1]: d.one_of(*re.split(", (?:or )?", words))
        for key, kind in kinds.items()
        if (words := re.fullmatch(r"one of ((?:\S+, )+(?:or none|\S+))", kind.wanted))
    }


DRAWS = choices() | {
    "loading": lambda d: d.number(TINY, 0.6, 1.4, 100),
    "demand_ratio": lambda d: d.number(TINY, 0.4, 1, 10),
    "gamma": lambda d: d.number(1, 1.1, 1.6, 2),
    "regions": lambda d: d.one_of("area", 1, d.n_buses),
    "profile": profile,
    "profile_columns": lambda d: d.one_of("load=load", "load=none"),
    "margin": lambda d: d.number(TINY, 0.05, 1, HUGE),
    "line_loading": lambda d: d.number(TINY, 0.3, 0.9, 1 - TINY),
    "uprate": lambda d: d.per_branch(lambda: d.number(TINY, 0.5, 1.5, HUGE)),
    "emergency_ratings": lambda d: d.one_of("rate_b", "rate_c", None, d.number(1, 1, 1.5, HUGE)),
    "reserve": lambda d: d.number(0, 0.02, 0.5, HUGE),
    "theta": lambda d: d.probability(),
    "tie_break_seed": lambda d: d.one_of(1, 2**63 - 1),
    "load_value": lambda d: d.number(TINY, 1, 60, 1e6),
    "load_returns": lambda d: d.one_of(True, False),
    "outage": lambda d: d.elements(3),
    "contingencies": lambda d: [d.elements(2) for _ in range(d.whole(1, 3))],
    "rates": rates,
    "k": lambda d: d.some_of(range(1, len(d.ends) + 1), 2),
    "p0": lambda d: d.per_branch(d.probability),
    "stations": stations,
    "stuck_breaker": lambda d: d.number(0, 0.01, 1, 100),
    "common_mode": lambda d: d.probability(),
    "storms": storms,
    "switching_h": lambda d: d.one_of(None, d.number(0, 0.5, 20, 8760)),
    "restart_h": lambda d: d.number(0, 0.5, 20, 8760),
    "unit_misoperation": lambda d: d.probability(),
    "schemes": schemes,
    "standing_misoperation": lambda d: d.probability(),
    "coordinates": coordinates,
    "projects": projects,
    "max_stages": lambda d: d.one_of(1, 2, 3, 2**63 - 1, None),
    "pilot_stages": lambda d: d.one_of(1, 30, 300),
    "p1": lambda d: d.probability(),
    "threshold": lambda d: d.number(TINY, 0.5, 1, HUGE),
    "p": lambda d: d.per_branch(d.probability),
    "sure_trip": lambda d: d.number(1, 1, 2, HUGE),
    "redispatch_every": lambda d: d.one_of(1, 2, 2**63 - 1),
    "e": lambda d: d.number(0, 0.1, 0.6, 1 - TINY),
    "misoperation": lambda d: d.probability(),
    "delay_s": lambda d: d.number(TINY, 1, 300, HUGE),
    "time_limit_s": lambda d: d.number(TINY, 10, 4000, HUGE),
    "ramp": lambda d: d.number(0, 0.02, 1, HUGE),
    "min_ramp_mw": lambda d: d.number(TINY, 0.5, 20, HUGE),
    "redispatch_interval_s": lambda d: d.one_of(None, d.number(TINY, 5, 1000, HUGE)),
    "governor_reserve": lambda d: d.one_of(None, d.number(TINY, 0.2, 2, HUGE)),
}
"""How to draw each key. A new key that is no choice of words goes here or in `NOT_DRAWN`."""
NOT_DRAWN = {}
"""Keys that no random study sets, each with the reason."""
NOT_ENUMERABLE = {
    "gamma": "random loads are continuous, so there are infinitely many cascades",
    "regions": "it has no effect without gamma",
}
"""Keys that are drawn only where no exact answer is needed, each with the reason."""
_NEEDS = {
    "regions": ["gamma"],
    "profile_columns": ["profile"],
    "among": ["k"],
    "stuck_breaker": ["stations", "rates"],
    **{key: ["rates"] for key in ("stations", "common_mode", "storms")},
}
"""Keys that have an effect only beside others."""


class Study(NamedTuple):
    grid: gc.Grid
    model_name: str
    keys: dict

    @property
    def model(self):
        return with_settings(MODELS[self.model_name](), self.keys)

    def simulator(self, **keys):
        model = with_settings(self.model, keys)
        return set_up(studied(self.grid, model), model).simulator(0)


def random_studies(seed, models=tuple(MODELS), allowed=tuple(DRAWS), wanted=()):
    """Yield studies that the program accepts, without end. The first of `wanted` is always set.

    The other `wanted` keys are set in most studies, and the other `allowed` keys in some.
    """
    for attempt in range(10_000):
        d = Dice(seed, attempt)
        name = d.one_of(*(m for m in models if set(wanted[:1]) <= declared(MODELS[m]).keys()))
        own = [key for key in allowed if key in declared(MODELS[name])]
        share = d.one_of(0.05, 0.15, 0.3)
        chosen = [*wanted[:1], *(k for k in own if d.happens(0.6 if k in wanted else share))]
        chosen = [each for key in chosen for each in (key, *_NEEDS.get(key, ())) if each in own]
        for rivals in (INITIATING_KEYS, ("loading", "demand_ratio")):
            first = next((key for key in chosen if key in rivals), None)
            chosen = [key for key in chosen if key == first or key not in rivals]
        study = Study(d.grid(), name, {key: DRAWS[key](d) for key in dict.fromkeys(chosen)})
        try:
            study.simulator()
        except gc.InputError:
            continue
        yield study
    raise AssertionError(f"nearly every study with {wanted} is refused")
