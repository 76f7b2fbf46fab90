"""The test that a fast path applies before it stands in for the plain stage loop."""

from collections.abc import Collection

from gridcascade.engine.simulator import Simulator
from gridcascade.models.keys.parameters import uses_only
from gridcascade.redispatch.dispatcher import Dispatcher


def is_served(
    simulator: Simulator,
    keys: frozenset[str],
    mechanisms: Collection[type],
    controls: Collection[type],
) -> bool:
    """Whether a model uses only the keys, mechanism types and control types that are listed.

    Types must match exactly, because a subclass may override any rule that the fast path restates.
    """
    return (
        uses_only(simulator.model, keys)
        and all(type(mechanism) in mechanisms for mechanism in simulator.mechanisms)
        and type(simulator.control) in controls
        and type(simulator.dispatcher) is Dispatcher
    )
