"""The SASE Markov chain (Rahnamay-Naeini et al., 2014)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse, special

from gridcascade.errors import InputError
from gridcascade.support.arrays import FloatArray
from gridcascade.theory.discrete import Seed, TabulatedDistribution, require

CLASSES_MW = np.array([20.0, 80.0, 200.0, 500.0, 800.0])
WEIGHTS = (2.2, 1.5, 0.5, 0.01)
"""Of a move into each class but the lowest. The paper gives the last for "1500 MW"."""
ALPHA, EPSILON = 6e-7, 0.05
_K = len(CLASSES_MW)


def class_of(rating_mw: ArrayLike) -> Any:
    """The smallest class that holds a rating; the top one for all above."""
    return np.minimum(np.searchsorted(CLASSES_MW, np.asarray(rating_mw) - 1e-6), _K - 1)


def stop_by_failures(failures: ArrayLike, lines: int, a1: float, a2: float) -> FloatArray:
    """The bowl of equation 8."""
    share = np.asarray(failures) / lines
    early = np.maximum(1 - share / a2, 0)
    late = np.maximum(share - 0.6, 0) / 0.4
    return np.asarray(np.clip(np.where(early > 0, a1 * early**4, late**4) + EPSILON, 0, 1))


def stop_by_class(a3: float, a4: float) -> FloatArray:
    """Equation 9, for each class."""
    return np.asarray(np.clip(np.maximum(a3 * (1 - CLASSES_MW / CLASSES_MW[-1]) ** 4, a4), 0, 1))


def higher_class(failures: ArrayLike, beta: ArrayLike, gamma: ArrayLike = math.inf) -> FloatArray:
    """Equation 11: the chance that the next failure is of a higher class than all before."""
    failures = np.asarray(failures)
    return np.where(failures > gamma, 1.0, np.clip(ALPHA * (failures + beta) ** 3, 0, 1))


@dataclass(frozen=True, eq=False, repr=False)
class SaseChain:
    """The Markov chain of Rahnamay-Naeini et al. (2014), made by `parametric` or `fit_sase`.

    A state is F failed lines, the class c of the largest of them, and whether it is stable. Methods
    start from `failures` lines whose largest has `capacity_mw`.

    Args:
        stop: By [F, c], the probability that the cascade stops at its next step.
        move: By [F, c, c′], the probability of class c′ if instead one more line fails.
        step_min: The mean of a step's exponential time, in minutes.

    Example:
        >>> chain = gc.theory.SaseChain.parametric(186, a1=0.5, a2=0.1, a3=0.6, a4=0.1)
        >>> round(chain.size(failures=2).mean(), 1)
        3.4
    """

    stop: FloatArray
    move: FloatArray
    step_min: float = 0.1

    def __post_init__(self) -> None:
        require("stop and move", np.append(self.stop, self.move), 0, 1)
        require("step_min", self.step_min, 1e-12)
        if self.move.shape != (*self.stop.shape, _K) or not np.allclose(self.move.sum(axis=2), 1):
            raise InputError(f"give stop as (lines + 1, {_K}), and move as probabilities beside it")
        object.__setattr__(self, "stop", np.vstack([self.stop[:-1], np.ones(_K)]))

    @classmethod
    def parametric(
        cls,
        lines: int,
        a1: float,
        a2: float,
        a3: float,
        a4: float,
        *,
        beta: float | Sequence[float] = 0.0,
        gamma: float | Sequence[float] = math.inf,
        weights: Sequence[float] = WEIGHTS,
        step_min: float = 0.1,
    ) -> "SaseChain":
        """The chain of the paper's equations 7 to 12.

        Args:
            lines: How many the grid has.
            a1: The height of the stop probability's first arm, over the number of failures.
            a2: The share of the lines at which that arm ends.
            a3: The height of the stop probability over the class.
            a4: Its floor.
            beta: Shifts the chance of moving to a higher class; one number, or one per class but
                the top.
            gamma: Beyond so many failures that move is certain; likewise.
            weights: Of a move into each class but the lowest.
            step_min: The mean time of a step, in minutes.
        """
        require("lines", lines, 1, 10**6, whole=True)
        require("a1, a3 and a4", (a1, a3, a4), 0)
        require("a2", a2, 1e-9, 1)
        require("beta", beta, -math.inf)
        require("weights", weights, 1e-300)
        if {np.size(beta), np.size(gamma)} - {1, _K - 1} or len(weights) != _K - 1:
            raise InputError(f"give {_K - 1} weights, and one or {_K - 1} values of beta and gamma")
        failures = np.arange(lines + 1)[:, None]
        stop = (stop_by_failures(failures, lines, a1, a2) + stop_by_class(a3, a4)) / 2
        rise = np.zeros((lines + 1, _K))
        rise[:, :-1] = higher_class(failures, np.asarray(beta), np.asarray(gamma))
        above = np.triu(np.tile([0, *weights], (_K, 1)), 1)
        above[:-1] /= above[:-1].sum(axis=1, keepdims=True)
        return cls(stop, rise[..., None] * above + (1 - rise[..., None]) * np.eye(_K), step_min)

    @property
    def lines(self) -> int:
        """How many the grid has."""
        return len(self.stop) - 1

    def __repr__(self) -> str:
        return f"<SaseChain of {self.lines} lines>"

    def transition_matrix(self) -> sparse.csr_array:
        """The embedded chain of equation 2. State (F, c, stable) has index 2 (5F + c) + stable."""
        going = 2 * np.arange(self.stop.size)
        onward = ((1 - self.stop)[..., None] * self.move)[:-1]
        f, c, higher = onward.nonzero()
        rows = np.concatenate([going, going + 1, 2 * (_K * f + c)])
        columns = np.concatenate([going + 1, going + 1, 2 * (_K * (f + 1) + higher)])
        values = np.concatenate([self.stop.ravel(), np.ones(len(going)), onward[f, c, higher]])
        return sparse.csr_array((values, (rows, columns)))

    def size(self, failures: int = 2, capacity_mw: float = 20.0) -> TabulatedDistribution:
        """The distribution of the final number of failed lines: D(n | S) of equation 16.

        It starts from `failures` lines whose largest has `capacity_mw`.
        """
        start = np.zeros_like(self.stop)
        start[self._state(failures, capacity_mw)] = 1.0
        return self.size_from(start)

    def _state(self, failures: int, capacity_mw: float) -> tuple[int, int]:
        require("failures", failures, 1, self.lines, whole=True)
        require("capacity_mw", capacity_mw, 0)
        return int(failures), int(class_of(capacity_mw))

    def size_from(self, start: FloatArray) -> TabulatedDistribution:
        """As `size`, from a distribution `start` over [F, class]."""
        going = np.zeros(_K)
        stopped = np.zeros(self.lines + 1)
        for failures, (stop, move) in enumerate(zip(self.stop, self.move, strict=True)):
            going = going + start[failures]
            stopped[failures] = going @ stop
            going = (going * (1 - stop)) @ move
        return TabulatedDistribution(stopped)

    def rho(self, size: int, failures: int = 2, capacity_mw: float = 20.0) -> float:
        """ρ(M): the probability of ending with `size` or more failed lines.

        It starts from `failures` lines whose largest has `capacity_mw`.
        """
        return float(self.size(failures, capacity_mw).sf(size - 1))

    def blackout_probability(
        self, time_min: ArrayLike, size: int, failures: int = 2, capacity_mw: float = 20.0
    ) -> Any:
        """B(t, M): the probability of `size` or more failed lines by `time_min` (equation 15).

        It starts from `failures` lines whose largest has `capacity_mw`. All states are left at one
        rate, so the paper's eigenvectors do not exist; but for the same reason the number of steps
        by time t is Poisson, and M − F of them are needed.
        """
        require("time_min", time_min, 0)
        steps = np.asarray(time_min) / self.step_min
        in_time = special.gammainc(size - failures, steps) if size > failures else steps * 0 + 1
        return self.rho(size, failures, capacity_mw) * in_time

    def severity(self, failures: int = 2, capacity_mw: float = 20.0) -> float:
        """E[(F_end − F) / F], from F = `failures` lines whose largest has `capacity_mw`."""
        return max(self.size(failures, capacity_mw).mean() / failures - 1, 0.0)

    def sample_path(
        self, failures: int = 2, capacity_mw: float = 20.0, random_state: Seed = None
    ) -> FloatArray:
        """Rows of (minutes, failed lines, largest class in MW), from the seed `random_state`.

        It starts from `failures` lines whose largest has `capacity_mw`.
        """
        random = np.random.default_rng(random_state)
        count, c = self._state(failures, capacity_mw)
        time = 0.0
        path = [(time, count, CLASSES_MW[c])]
        while random.random() >= self.stop[count, c]:
            c = min(
                int(self.move[count, c].cumsum().searchsorted(random.random(), "right")), _K - 1
            )
            count = count + 1
            time = time + random.exponential(self.step_min)
            path.append((time, count, CLASSES_MW[c]))
        return np.array(path)
