"""The continuous-state branching process of load shed (Wierzbicki and Dobson, 2006)."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from gridcascade.errors import InputError, unknown
from gridcascade.support.arrays import FloatArray
from gridcascade.theory import post_widder
from gridcascade.theory.discrete import Seed, Size, require
from gridcascade.theory.kummer import log_kummer
from gridcascade.theory.quadrature import PiecewiseIntegral

Method = Literal["exact", "post-widder"]
_DIED_OUT = 1e-14
_ENDLESS = 1e12
"""As multiples of θ."""


@dataclass(frozen=True)
class BranchingProcess:
    """The total shed Y of a continuous-state branching process with gamma distributions.

    For λ > 1 the process may never stop: that mass is in `sf`, not in `pdf`. The `method`
    "post-widder" is the paper's approximation, in place of the "exact" result.

    Args:
        lam: The mean shed that one unit of a stage begets in the next.
        theta: The mean shed of stage 0.
        var_initial: Its variance.
        var_offspring: The variance of what one unit begets.

    Example:
        >>> process = gc.theory.BranchingProcess(0.5, 0.04, var_initial=0.002, var_offspring=0.01)
        >>> process.mean(), round(float(process.sf(0.3)), 2)
        (0.08, 0.05)
    """

    lam: float
    theta: float
    var_initial: float
    var_offspring: float

    def __post_init__(self) -> None:
        require("lam", self.lam, 1e-30 if self.lam > 0 else 0, 1e6)
        for name in ("theta", "var_initial", "var_offspring"):
            require(name, getattr(self, name), 1e-30)

    @cached_property
    def initial(self) -> Any:
        """Stage 0, as a `scipy.stats` distribution."""
        return _gamma(*self._start)

    @cached_property
    def offspring(self) -> Any:
        """What one unit begets."""
        return _gamma(*self._unit)

    @property
    def _start(self) -> tuple[float, float]:
        """Shape and scale."""
        return self.theta**2 / self.var_initial, self.var_initial / self.theta

    @property
    def _unit(self) -> tuple[float, float]:
        return self.lam**2 / self.var_offspring, self.var_offspring / self.lam

    def mean(self) -> float:
        """θ / (1 − λ); infinite from λ = 1 on."""
        return self.theta / (1 - self.lam) if self.lam < 1 else math.inf

    def var(self) -> float:
        """σ²_initial / (1 − λ)² + θ σ²_offspring / (1 − λ)³; infinite from λ = 1 on."""
        if self.lam >= 1:
            return math.inf
        rest = 1 - self.lam
        return (
            self.var_initial / rest**2 + self.theta * self.var_offspring * bool(self.lam) / rest**3
        )

    @cached_property
    def never_stops(self) -> float:
        """1 − E exp(−q X₀), where q > 0 is the fixed point of the offspring's cgf."""
        if self.lam <= 1:
            return 0.0
        from scipy import optimize

        (k, s) = self._start
        b = self._unit[1]
        lam = self.lam
        root = optimize.brentq(
            lambda u: lam * math.log1p(u) / u - 1, 1e-300, 10 * lam**2, xtol=1e-300
        )
        return -math.expm1(-k * math.log1p(root / b * s))

    def _density(self, y: float) -> float:
        """Kendall's identity, (x / y) · g(y − x), integrated over X₀ = x in closed form.

        Both ends of that integral can be singular; as Kummer's function it is a positive series.
        """
        if not 0 < y < math.inf:
            return 0.0
        (k, s), (a, b) = self._start, self._unit
        shape, z = a * y, y * (1 / b - 1 / s)
        log = k * math.log(y / s) + shape * math.log(y / b) + math.log(k / y)
        log -= math.lgamma(k + 1 + shape) + y / (b if z >= 0 else s)
        if log + abs(z) < -800:
            return 0.0
        return math.exp(log + log_kummer(k + 1 if z >= 0 else shape, k + 1 + shape, abs(z)))

    def _approximate(self, y: ArrayLike, method: str, cumulative: bool) -> Any:
        if method != "post-widder":
            raise unknown("method", method, ("exact", "post-widder"))
        if not 0 < self.lam < 1:
            raise InputError("the paper's method needs 0 < lam < 1; use the exact one")
        invert = np.vectorize(post_widder.invert, otypes=[float], excluded={1, 2, 3})
        return invert(y, self._start, self._unit, cumulative)[()]

    def pdf(self, y: ArrayLike, method: Method = "exact") -> Any:
        """The density at `y`, one size or an array, by this `method`."""
        if method != "exact":
            return self._approximate(y, method, cumulative=False)
        if not self.lam:
            return self.initial.pdf(y)
        return np.vectorize(self._density, otypes=[float])(y)[()]

    def cdf(self, y: ArrayLike, method: Method = "exact") -> Any:
        """P(Y ≤ `y`), by this `method`."""
        if method != "exact":
            return self._approximate(y, method, cumulative=True)
        return self._split(y)[0] if self.lam else self.initial.cdf(y)

    def sf(self, y: ArrayLike, method: Method = "exact") -> Any:
        """P(Y > `y`), by this `method`."""
        if method != "exact":
            return 1 - self.cdf(y, method)
        return self._split(y)[1] if self.lam else self.initial.sf(y)

    @cached_property
    def _integral(self) -> tuple[PiecewiseIntegral, float, float, float]:
        """Over log y, from where the density is a power of y to where it is spent or is again.

        With it come its lowest y, the mass below that, and the mass beyond its end.
        """
        (k, s), (a, b) = self._start, self._unit
        lowest = 1e-14 * min(self.theta, s, b, 1 / a)
        highest = max(self.theta, s, b)
        furthest = max(1e7 * b, 1e3 * highest / max(1 - self.lam, 1e-3) * (self.lam < 1))
        while highest < furthest and (
            highest < 4 * self.theta / max(1 - self.lam, 1e-3)
            or self._density(highest) * highest > 1e-40
        ):
            highest *= 2
        edges = np.linspace(math.log(lowest), math.log(highest), 40)
        if self.lam < 1:  # A narrow peak must not slip between the nodes.
            peak = self.mean() + math.sqrt(self.var()) * np.array([-8, -4, -2, 0, 2, 4, 8, 16, 32])
            peak = peak[(peak > lowest) & (k > 1)]
            edges = np.union1d(edges, np.log(peak))
        if k > 100:  # Nor one at θ, from cascades with next to no offspring, and its long flank.
            near = np.append([-8, -4, -2, 0], 2 * 4.0 ** np.arange(math.log(k, 16)))
            peak = self.theta * (1 + near / math.sqrt(k))
            edges = np.union1d(edges, np.log(peak[peak < highest]))
        integral = PiecewiseIntegral(lambda t: np.exp(t) * self.pdf(np.exp(t)), edges)
        below = lowest * self._density(lowest) / k
        above = 1 - below - float(integral.split(edges[:1])[1][0])
        spent = self._density(highest) * highest < 1e-12
        return integral, lowest, below, self.never_stops if spent else max(above, 0.0)

    def _split(self, y: ArrayLike) -> tuple[Any, Any]:
        integral, lowest, head, beyond = self._integral
        y = np.asarray(y, dtype=float)
        k = self._start[0]
        part = head * (y.clip(0, lowest) / lowest) ** k
        below, above = integral.split(np.log(np.maximum(y, lowest)).reshape(-1))
        cdf = part + below.reshape(y.shape)
        sf = head - part + above.reshape(y.shape) + beyond
        return np.minimum(cdf, 1)[()], np.where(y > 0, np.minimum(sf, 1), 1.0)[()]

    def simulate(self, size: int, stages: int = 10, random_state: Seed = None) -> FloatArray:
        """Shed by cascade and stage: `size` cascades of so many `stages`, from `random_state`."""
        require("size and stages", (size, stages), 1, whole=True)
        random = np.random.default_rng(random_state)
        shed = [random.gamma(*self._start, size)]
        for _ in range(1, stages):
            shed.append(self._begotten(shed[-1], random))
        return np.array(shed).T

    def _begotten(self, shed: FloatArray, random: np.random.Generator) -> FloatArray:
        return random.gamma(self._unit[0] * shed, self._unit[1]) if self.lam else 0 * shed

    def rvs(self, size: Size = None, random_state: Seed = None) -> Any:
        """`size` totals, simulated from the seed `random_state`; infinite where one never stops."""
        random = np.random.default_rng(random_state)
        total = np.array(random.gamma(*self._start, size))
        flat = total.reshape(-1)
        going = np.arange(flat.size)
        stage = flat.copy()
        while len(going):
            stage = self._begotten(stage, random)
            flat[going] += stage
            alive = (stage > _DIED_OUT * self.theta) & (flat[going] < _ENDLESS * self.theta)
            going, stage = going[alive], stage[alive]
        return np.where(total < _ENDLESS * self.theta, total, np.inf)[()]


def _gamma(shape: float, scale: float) -> Any:
    from scipy import stats  # It takes a second to import, which estimators need not pay.

    return stats.gamma(shape, scale=scale)
