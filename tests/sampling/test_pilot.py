import gridcascade as gc
from gridcascade.engine.setup import set_up
from gridcascade.models.on_grid import OnGrid
from gridcascade.sampling.pilot.screening import suspects


def test_the_screen_of_misoperations_finds_the_pairs_that_plain_flows_overload():
    simulator = set_up(gc.load_grid("rts79"), gc.Planning(profile=None, uprate=0.6)).simulator()
    base, events = simulator.base, OnGrid(simulator.grid, simulator.model).failures.events
    grid, expected = simulator.grid, set()
    for mode, event in enumerate(events):
        for first in event.branches:
            ends = {grid.from_bus[first], grid.to_bus[first]}
            for second in set(range(grid.n_branches)) - {first}:
                after = base.without([first, second])
                is_beside = ends & {grid.from_bus[second], grid.to_bus[second]}
                if is_beside and (after.n_islands > 1 or after.excess_mw.max() > 1e-6):
                    expected.add((mode, second))
    found = {(suspect.mode, suspect.branch) for suspect in suspects(simulator)}
    assert found == expected and 20 < len(found) < 150
