"""Which solver runs when."""

from gridcascade.network.grid import Grid
from gridcascade.redispatch.problem import Solver, Variables
from gridcascade.redispatch.solvers.centre import CentreLP
from gridcascade.redispatch.solvers.sifted_compiled import CompiledSiftedLP
from gridcascade.redispatch.solvers.sifted_lp import SiftedLP
from gridcascade.redispatch.solvers.whole_compiled import CompiledWholeLP
from gridcascade.redispatch.solvers.whole_lp import WholeLP
from gridcascade.support.arrays import FloatArray

SMALL_GRID_BRANCHES = 1200
"""And half as many buses."""


def solver_for(
    grid: Grid, variables: Variables, solver: str, curvature: FloatArray | None = None
) -> Solver:
    """`solver` is the key's value. A `curvature` asks for the centre of the optima."""
    if solver == "reference":
        from gridcascade.redispatch.solvers.reference import ReferenceCentre, ReferenceLP

        if curvature is None:
            return ReferenceLP(grid, variables)
        return ReferenceCentre(grid, variables, curvature)
    if curvature is not None:
        return CentreLP(grid, variables, curvature)
    if max(2 * grid.n_buses, grid.n_branches) > SMALL_GRID_BRANCHES:
        return SiftedLP(variables) if solver == "highs" else CompiledSiftedLP(variables)
    return WholeLP(grid, variables) if solver == "highs" else CompiledWholeLP(grid, variables)
