"""What a PyPSA network says that can change flows or costs, and the grid does not hold."""

from collections.abc import Iterator, Mapping

import numpy as np

from gridcascade.errors import some
from gridcascade.formats.grids.pypsa.components import Components
from gridcascade.support.arrays import BoolArray


def unread(
    of: Mapping[str, Components], electric: Mapping[str, BoolArray], *, is_solved: bool
) -> Iterator[str]:
    """A note for each. `electric` tells, by kind, which components are in the grid."""
    for kind, what, applies in _traits(of, is_solved=is_solved):
        names = np.array(of[kind].names, dtype=str)[applies & electric[kind] & of[kind].is_active]
        if len(names):
            yield f"{what}: {some(names.tolist())}"


def _traits(
    of: Mapping[str, Components], *, is_solved: bool
) -> Iterator[tuple[str, str, BoolArray]]:
    units, links = of["Generator"], of["Link"]
    yield (
        "Generator",
        "the case has each generator's full capacity; a p_max_pu that varies counts only in a "
        "year, as under `assess` or profile=case",
        units.varies("p_max_pu"),
    )
    yield "Generator", "e_sum_max is not read", np.isfinite(units.over_time("e_sum_max")[0])
    further_ends = links.table.filter(regex=r"^bus([2-9]|\d\d)$").fillna("").to_numpy(str) != ""
    yield "Link", "a link's ends beyond bus0 and bus1 are not read", further_ends.any(axis=1)
    has_cost = np.asarray(links.over_time("marginal_cost").any(axis=0))
    yield "Link", "links' marginal costs are not read", has_cost
    yield (
        "Link",
        "a link's limits that vary are taken at their means, and its efficiency at its first value",
        links.varies("p_max_pu") | links.varies("p_min_pu") | links.varies("efficiency"),
    )
    for kind in ("Line", "Transformer"):
        each = of[kind]
        is_zero = each.nominal("s_nom", is_solved=is_solved) * each.over_time("s_max_pu") == 0
        is_unbuilt = is_solved & each.table.s_nom_extendable.to_numpy(bool)
        yield (
            kind,
            "s_nom × s_max_pu is 0, which is taken as no limit; to open a branch, set active=False",
            is_zero.all(axis=0) & ~is_unbuilt,
        )
    for kind, size in (("Generator", "p_nom"), ("Link", "p_nom"), ("Line", "s_nom")):
        yield (
            kind,
            f"the network is not solved, so what is extendable has only its {size}",
            of[kind].table[f"{size}_extendable"].to_numpy(bool) & (not is_solved),
        )
