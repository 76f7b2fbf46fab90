"""The operating point that an initiating event meets: for the case, an hour, or random loads."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from gridcascade.models.keys.demand import Demand
from gridcascade.models.keys.dispatch import Dispatch
from gridcascade.models.keys.rating import Rating
from gridcascade.models.on_grid import OnGrid
from gridcascade.models.presets import Planning
from gridcascade.network.events import Event
from gridcascade.network.flow.topology import Topology
from gridcascade.randomness.streams import Loads
from gridcascade.ratings.growth import in_step
from gridcascade.redispatch.base import controlled_base, unsolved_point
from gridcascade.redispatch.control import Control
from gridcascade.redispatch.dispatcher import Dispatcher
from gridcascade.redispatch.governor import Governors
from gridcascade.redispatch.point import OperatingPoint
from gridcascade.redispatch.problem import WarmStart
from gridcascade.support.arrays import FloatArray, frozen
from gridcascade.support.cache import LRUCache

_KEPT_BYTES = 16 << 20


class Bases:
    """The base cases of one model on one grid. An uncommitted generator has a ceiling of 0 in them.

    Their dispatch keeps to the normal ratings; the cascade then uses the emergency ratings.
    """

    def __init__(
        self,
        settled: OnGrid,
        dispatcher: Dispatcher,
        control: Control,
        rating_mw: FloatArray,
        loading: float,
    ) -> None:
        grid, model = settled
        self._hours = settled.hours
        self._failures = settled.failures
        self.random_loads = Demand.of(model).random_loads(grid)
        self._loading = loading
        self.normal_mw = rating_mw
        self._emergency_mw = frozen(Rating.of(model).emergency_mw(grid, rating_mw))
        governors = control
        if not isinstance(
            governors, Governors
        ):  # Its base case is then scheduled as by `planning`.
            governors = Planning(commitment=model.commitment).control(grid, dispatcher)
            assert isinstance(governors, Governors)
        self.scheduler = Dispatch.of(model).scheduler(grid, governors, self._emergency_mw, loading)

        topology = Topology.of(grid)
        if model.costs == "file":
            self._optimal = self.scheduler.optimal(unsolved_point(topology, rating_mw, loading))
            self.from_file = False
        else:
            before = self.scheduler.dispatcher
            self._optimal, self.from_file = controlled_base(
                before, control, topology, rating_mw, loading
            )
        self._post_event_dispatcher = (
            None if self.scheduler.dispatcher is dispatcher else dispatcher
        )
        """The dispatcher for after the event, if that solves another LP than the base's."""
        self.intact_base = self._for_the_event(self.scheduler.secured(self._optimal))
        """The base case at the case's own demand, with everything in service."""
        point_bytes = 2000 + 8 * (3 * grid.n_branches + 3 * grid.n_buses + 2 * grid.n_units)
        self._by_hour: LRUCache[OperatingPoint] = LRUCache(_KEPT_BYTES // point_bytes)
        self._last: tuple[object, OperatingPoint] | None = None
        """The last base case with random loads. An assessment asks for it many times in a row."""

    @property
    def are_random(self) -> bool:
        """Whether base cases depend on random loads, and not only on a cascade's choices."""
        return self.random_loads is not None

    def at(self, event: Event, loads: Loads) -> OperatingPoint:
        """Return the base case for the event's hour and earlier outages, and these random loads."""
        point = self._base_for(event, loads)
        if self._post_event_dispatcher is None or point.start is not None:
            return point
        return replace(point, start=self._post_event_start).knowing(point.flow_mw)

    @cached_property
    def _post_event_start(self) -> WarmStart | None:
        assert self._post_event_dispatcher
        return self._post_event_dispatcher.redispatch(replace(self._optimal, start=None)).start

    def _base_for(self, event: Event, loads: Loads) -> OperatingPoint:
        if self.random_loads is not None:
            address = event.hour, event.already_out, np.asarray(loads).tobytes()
            if self._last is None or self._last[0] != address:
                factors = self.random_loads.factors(loads)
                self._last = address, self._dispatched(event.hour, event.already_out, factors)
            return self._last[1]
        if event.hour < 0 and not event.already_out:
            return self.intact_base
        return self.of_hour(event.hour, event.already_out)

    def of_hour(self, hour: int, out: tuple[int, ...] = ()) -> OperatingPoint:
        """Return the base case of an hour with these outage modes, before any random loads."""
        key = int(self._hours.first_alike[hour]) if self._hours and hour >= 0 else -1, out
        return self._by_hour.get(key) or self._by_hour.keep(key, self._dispatched(*key))

    def undispatched(
        self, hour: int, out: tuple[int, ...], factors: FloatArray | float = 1.0
    ) -> OperatingPoint:
        """Return the point with this hour's demand, and with these outage modes in effect.

        Its ceilings are those of all available generators, whether or not they will be committed.
        """
        point = self._optimal
        demand_mw = point.demand_mw
        ceiling_mw = point.grid.available_mw
        if self._hours and hour >= 0:
            demand_mw = self._loading * self._hours.demand_mw(hour)
            ceiling_mw = self._hours.ceiling_mw(hour)
        if ceiling_mw is not point.ceiling_mw:
            point = replace(point, ceiling_mw=ceiling_mw)
        point = point.with_demand(demand_mw * factors)
        return point.after(self._failures.together(out)) if self._failures and out else point

    def _dispatched(
        self, hour: int, out: tuple[int, ...], factors: FloatArray | float = 1.0
    ) -> OperatingPoint:
        optimal = self.scheduler.optimal(self.undispatched(hour, out, factors))
        return self._for_the_event(self.scheduler.secured(optimal, is_one_of_many=True))

    def _for_the_event(self, point: OperatingPoint) -> OperatingPoint:
        is_as_needed = self._emergency_mw is point.rating_mw and not self._post_event_dispatcher
        if is_as_needed and not self._failures:
            return point
        return replace(
            point,
            rating_mw=self._emergency_mw,
            # In a year, what the base cannot serve is a matter of adequacy, and no cascade's doing.
            demand_mw=point.served_mw if self._failures else point.demand_mw,
            start=None if self._post_event_dispatcher else point.start,
        ).knowing(point.flow_mw)

    def rerate(self, rating_mw: FloatArray) -> None:
        """Take new normal ratings. The emergency ratings keep their ratio to them."""
        if self._emergency_mw is self.normal_mw:
            self._emergency_mw = rating_mw
        else:
            self._emergency_mw = frozen(in_step(self._emergency_mw, self.normal_mw, rating_mw))
        self.normal_mw = rating_mw
        if self.scheduler.security:
            self.scheduler.security.rerate(self._emergency_mw)
        point = replace(self._optimal, rating_mw=rating_mw, served_mw=self._optimal.demand_mw)
        self._optimal = self.scheduler.optimal(point)
        self.intact_base = self._for_the_event(self.scheduler.secured(self._optimal))
        self._by_hour.clear()
        self._last = None
