"""The search for the best purchases within a budget, on a `TrialSet`.

Where the sets of lines that the budget allows are few, all are tried. Otherwise the best gain per
cost is bought, again and again. Each time, the lines that are tight in most of the risk race: all
are tried on a part of the cascades, and the better half goes on to twice as many. Where no line
helps alone, as with two in series, pairs are tried.
"""

import time
from functools import partial
from itertools import chain, combinations
from typing import NamedTuple

import numpy as np

from gridcascade.analyses.mitigation.selector import NEGLIGIBLE, SMALL_GRID_BRANCHES, Selector
from gridcascade.analyses.mitigation.trial_set import Course, TrialSet
from gridcascade.execution.processes import Workers
from gridcascade.support.arrays import FloatArray, IntArray
from gridcascade.support.progress import Progress

SHORTLIST = 16
_PAIRED = 5
_EXHAUSTIVE = 800
"""The most sets to try one by one."""
_SMALL_YEAR_BRANCHES = 12
_STEPS = 100
_SURVEY_STEPS = 10
"""The steps of the progress bar that go to simulating all the cascades once."""
_SURVEY_CUTS = (0.02, 0.1, 0.4)
_ALONE_S = 5.0
_FEWEST_SHARED = 40

Lines = frozenset[int]


class Purchase(NamedTuple):
    kind: str
    """`line` or `relay`."""
    branch: int
    cost: float
    gain: float
    """The gain that it adds to the purchases before it."""


class Effect(NamedTuple):
    """The gain of one candidate, if it is the first purchase."""

    gain: float
    error: float
    """√Σ (each cascade's part)²: the standard error, or a little more."""


class Search:
    def __init__(
        self,
        trials: TrialSet,
        cost: dict[str, FloatArray],
        upgraded_p: float,
        workers: Workers,
        report: Progress,
    ) -> None:
        """Costs are by kind and branch. NaN means that it is not for sale."""
        self._trials = trials
        self._cost = cost
        self._workers = workers
        self._report = report
        self._began = time.monotonic()
        self._budget = 0.0
        self._judged = 0
        """How many gains have been worked out since the last purchase."""
        self._upgraded_p = upgraded_p
        self._lines: Lines = frozenset()
        self._p: FloatArray | None = None
        trials.needs_exposures = bool(np.isfinite(cost["relay"]).any())
        self._courses = self._survey()
        self._tried: dict[Lines, dict[int, Course]] = {}
        """What became of cascades with some further lines."""
        self.purchases: list[Purchase] = []
        self.alone: dict[tuple[str, int], Effect] = {}
        """The effect of each candidate that was tried, by its kind and branch."""
        self.risk = float(self._losses(self._courses).sum())

    def spend(self, budget: float) -> None:
        selector = Selector(self._cost["line"], budget, self._gain)
        if (sets := self._all_sets(selector)) is not None:
            self._buy_best_of(sets, selector)
            return
        self._budget = budget
        while self._buy_next((budget - self._spent) * (1 + 1e-12)):
            self._judged = 0
            self._tell_progress()
        self._report(_STEPS, _STEPS)

    @property
    def _spent(self) -> float:
        return sum(purchase.cost for purchase in self.purchases)

    def _tell_progress(self, price: float = 0.0) -> None:
        """The share of the budget that is spent, with part of a purchase at this price."""
        if self._budget:
            spent = self._spent + price * min(self._judged / (2 * SHORTLIST), 1.0)
            self._tell_searched(min(spent / self._budget, 1.0))

    def _tell_searched(self, share: float) -> None:
        self._report(_SURVEY_STEPS + int((_STEPS - _SURVEY_STEPS) * share), _STEPS)

    def _survey(self) -> list[Course]:
        """Simulate the cascades as they are, in growing parts, so that progress shows."""
        count = len(self._trials.numbers)
        courses: list[Course] = []
        for members in np.split(np.arange(count), [int(cut * count) for cut in _SURVEY_CUTS]):
            self._report(_SURVEY_STEPS * len(courses) // max(count, 1), _STEPS)
            courses += self._follow(self._lines, members, traced=True)
        return courses

    def _follow(self, lines: Lines, members: IntArray, *, traced: bool) -> list[Course]:
        """Workers take a second or two to start, so a short search does without them."""
        is_long = time.monotonic() - self._began > _ALONE_S
        count = self._workers.count if is_long and len(members) > _FEWEST_SHARED else 1
        follow = partial(self._trials.courses, lines, traced=traced)
        return list(chain(*self._workers.map(follow, np.array_split(members, count))))

    def _losses(self, courses: list[Course], members: IntArray | slice = slice(None)) -> FloatArray:
        by_course = {id(course): course for course in courses}
        loss = {key: self._trials.loss(course, self._p) for key, course in by_course.items()}
        losses = [loss[id(course)] for course in courses]
        return np.asarray(self._trials.share[members] * losses)

    def _touched(self, lines: Lines, count: int | None = None) -> IntArray:
        courses = self._courses[:count]
        return np.flatnonzero([not lines.isdisjoint(course.tight) for course in courses])

    def _gain(self, lines: Lines, count: int | None = None) -> float:
        """Return the gain from uprating these lines too, judged on the first `count` cascades."""
        members = self._touched(lines, count)
        tried = self._tried.setdefault(lines, {})
        new = np.array([member for member in members.tolist() if member not in tried], dtype=int)
        courses = self._follow(self._lines | lines, new, traced=False)
        tried.update(zip(new.tolist(), courses, strict=True))
        before = self._losses([self._courses[member] for member in members], members)
        after = self._losses([tried[member] for member in members], members)
        parts = (before - after) * len(self._courses) / len(self._courses[:count])
        gain = float(parts.sum())
        self._judged += 1
        self._tell_progress(float(np.nanmin(self._cost["line"])))
        if not self.purchases and len(lines) == 1:
            self.alone["line", min(lines)] = Effect(gain, float(np.linalg.norm(parts)))
        return gain

    def _price(self, lines: Lines) -> float:
        return max(float(self._cost["line"][list(lines)].sum()), 1e-300)

    def _all_sets(self, selector: Selector) -> list[Lines] | None:
        """Return every affordable set of lines, if the grid is small enough to try them all."""
        most = _SMALL_YEAR_BRANCHES if self._trials.setup.model.rates else SMALL_GRID_BRANCHES
        if self._trials.needs_exposures or len(selector.cost) > most:
            return None
        return selector.all_sets(_EXHAUSTIVE)

    def _buy_best_of(self, sets: list[Lines], selector: Selector) -> None:
        """Buy the cheapest set whose gain is the best, or negligibly less."""
        gains = {frozenset[int](): 0.0}
        for lines in sets:
            gains[lines] = selector.gain(lines)
            self._tried.clear()
            self._tell_searched((len(gains) - 1) / len(sets))
        enough = max(gains.values()) - NEGLIGIBLE * self.risk
        self._buy_lines(min((s for s in gains if gains[s] >= enough), key=self._price))

    def _buy_next(self, left: float) -> bool:
        lines, line_worth = self._best_lines(left)
        relay, relay_gain = self._best_relay(left)
        relay_worth = (
            relay_gain / max(self._cost["relay"][relay], 1e-300) if relay_gain > 0 else 0.0
        )
        if line_worth > relay_worth:
            self._buy_lines(lines)
        elif relay_worth:
            self._p = self._with_relay(relay)
            self.purchases.append(
                Purchase("relay", relay, float(self._cost["relay"][relay]), relay_gain)
            )
        return max(line_worth, relay_worth) > 0

    def _best_lines(self, left: float) -> tuple[Lines, float]:
        """Return the line or pair with the best gain per cost within `left`, and that ratio."""
        # On a large secure grid, dozens of lines bind the base in every cascade. They must not
        # crowd out those that the events overload.
        tight = self._most_blamed([course.tight for course in self._courses], left)
        strained = self._most_blamed([course.strained for course in self._courses], left)
        ranked = list(dict.fromkeys([*strained[: SHORTLIST // 2], *tight]))
        singles = [frozenset([line]) for line in ranked[:SHORTLIST]]
        best = self._race(singles)
        if not best[1]:
            pairs = [
                a | b for a, b in combinations(singles[:_PAIRED], 2) if self._price(a | b) <= left
            ]
            best = self._race(pairs)
        return best

    def _most_blamed(self, by_course: list[Lines], left: float) -> list[int]:
        """Rank the affordable lines by the risk of the cascades that list them, per cost."""
        cost = self._cost["line"]
        blame = np.zeros(len(cost))
        for lines, loss in zip(by_course, self._losses(self._courses), strict=True):
            blame[list(lines - self._lines)] += max(loss, 0.0)
        for_sale = np.flatnonzero((cost <= left) & (blame > 0))
        worth = blame[for_sale] / np.maximum(cost[for_sale], 1e-300)
        return list(for_sale[np.argsort(-worth, kind="stable")].tolist())

    def _race(self, entrants: list[Lines]) -> tuple[Lines, float]:
        count = len(self._courses)
        for part in (4, 2):
            if count // part >= 200:
                entrants = sorted(
                    entrants, key=lambda e: -self._gain(e, count // part) / self._price(e)
                )
                entrants = entrants[: SHORTLIST * part // 8]
        gains = {lines: self._gain(lines) for lines in entrants}
        worth = {
            lines: gain / self._price(lines)
            for lines, gain in gains.items()
            if gain > NEGLIGIBLE * self.risk
        }
        return max(worth.items(), key=lambda item: item[1], default=(frozenset(), 0.0))

    def _buy_lines(self, lines: Lines) -> None:
        """Buy these lines, the one with the largest gain first."""
        while lines:
            gain, line = max((self._gain(frozenset([line])), line) for line in lines)
            lines -= {line}
            members = self._touched(frozenset([line]))
            self._lines |= {line}
            for member, course in zip(
                members.tolist(),
                self._follow(self._lines, members, traced=True),
                strict=True,
            ):
                self._courses[member] = course
                for tried in self._tried.values():
                    tried.pop(member, None)
            self.purchases.append(Purchase("line", line, float(self._cost["line"][line]), gain))

    def _with_relay(self, relay: int) -> FloatArray:
        assert self._trials.p is not None
        p = (self._trials.p if self._p is None else self._p).copy()
        p[relay] = min(p[relay], self._upgraded_p)
        return p

    def _best_relay(self, left: float) -> tuple[int, float]:
        """Return the relay with the best gain per cost within `left`, and its gain."""
        cost = self._cost["relay"]
        gains = np.zeros(len(cost))
        squares = np.zeros(len(cost))
        for course, share in zip(self._courses, self._trials.share, strict=True):
            if course.value != course.usual:
                now = self._trials.loss(course, self._p)
                for relay in {
                    b for exposure in course.exposures for b in exposure.branches if cost[b] <= left
                }:
                    part = share * (now - self._trials.loss(course, self._with_relay(relay)))
                    gains[relay] += part
                    squares[relay] += part**2
        if not self.purchases:
            self.alone |= {
                ("relay", relay): Effect(float(gains[relay]), float(squares[relay] ** 0.5))
                for relay in np.flatnonzero(gains).tolist()
            }
        gains[gains < NEGLIGIBLE * self.risk] = 0.0
        best = int(np.argmax(gains / np.maximum(np.nan_to_num(cost, nan=1.0), 1e-300)))
        return best, float(gains[best])
