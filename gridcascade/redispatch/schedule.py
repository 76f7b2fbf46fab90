"""The dispatch before anything fails: which units run, at what output, and how securely."""

from dataclasses import dataclass

from gridcascade.redispatch.commitment import committed
from gridcascade.redispatch.dispatcher import Dispatcher
from gridcascade.redispatch.point import OperatingPoint
from gridcascade.redispatch.security.secure import Security


@dataclass(frozen=True)
class Scheduler:
    dispatcher: Dispatcher
    security: Security | None

    def optimal(self, point: OperatingPoint) -> OperatingPoint:
        """Within the normal ratings."""
        if self.dispatcher.policy.holds_minimum:
            return committed(self.dispatcher, point)
        return self.dispatcher.redispatch(point)

    def secured(self, point: OperatingPoint, *, is_one_of_many: bool = False) -> OperatingPoint:
        if self.security is None:
            return point
        return self.security.secured(point, is_one_of_many=is_one_of_many)
