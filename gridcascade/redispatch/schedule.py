"""The dispatch before anything fails: which generators run, at what output, and how securely."""

from dataclasses import dataclass, replace

from gridcascade.redispatch.commitment import committed
from gridcascade.redispatch.dispatcher import Dispatcher
from gridcascade.redispatch.point import OperatingPoint
from gridcascade.redispatch.security.generator_cuts import GeneratorSecurity
from gridcascade.redispatch.security.secure import Security
from gridcascade.redispatch.spinning_reserve import SpinningReserve


@dataclass(frozen=True)
class Scheduler:
    """A base case is `secured(optimal(point))`. A part that the keys do not ask for is None."""

    dispatcher: Dispatcher
    security: Security | None
    generator_security: GeneratorSecurity | None
    spinning_reserve: SpinningReserve | None

    def optimal(self, point: OperatingPoint) -> OperatingPoint:
        """Return the best dispatch within the normal ratings."""
        if self.dispatcher.policy.holds_minimum:
            return committed(self.dispatcher, point)
        return self.dispatcher.redispatch(point)

    def secured(self, point: OperatingPoint, *, is_one_of_many: bool = False) -> OperatingPoint:
        """Return the secure dispatch that serves the same load, with its hourly commitment."""
        if self.security:
            problem = self.security.problem(point, is_one_of_many=is_one_of_many)
            if self.generator_security:
                return self.generator_security.secured(problem, self.spinning_reserve)
            point = problem.optimum()
        return self.spinning_reserve.committed(point) if self.spinning_reserve else point

    def secured_again(self, point: OperatingPoint) -> OperatingPoint:
        """Return the secure dispatch after an outage, with the generators that are running."""
        return replace(self, spinning_reserve=None).secured(point)
