"""Every attribute that PyPSA defines is read, gets a note, or cannot change a result."""

from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest
from helpers import to_verify

import gridcascade as gc
from gridcascade.formats.grids.pypsa import unread

pytestmark = pytest.mark.filterwarnings("ignore")

READ = {kind: names.split() for kind, names in unread.READ.items()} | {
    "Bus": ["name", "v_nom", "x", "y", "carrier"],
    "LineType": ["name", "x_per_length", "r_per_length"],
    "TransformerType": ["name", "s_nom", "vsc", "vscr", "phase_shift", "tap_neutral", "tap_step"],
}
RESULTS_READ = {
    "Generator": ["p", "p_nom_opt"],
    "StorageUnit": ["p", "p_nom_opt"],
    "Store": ["p"],
    "Link": ["p0", "p_nom_opt"],
    "Process": ["p", "p_nom_opt"],
    "Line": ["s_nom_opt"],
    "Transformer": ["s_nom_opt"],
}
"""Any other output follows from these, or is worked out afresh from the inputs."""
IRRELEVANT = {
    "Bus": {
        "It is a label.": "type unit location",
        "It acts only on voltages.": "v_mag_pu_set v_mag_pu_min v_mag_pu_max",
    },
    "Carrier": {
        "It is a label.": "name color nice_name",
        "It acts only through global constraints, which get a note.": "co2_emissions",
        "It acts only on the choice of capacities.": "max_growth max_relative_growth",
    },
    "LineType": {
        "It acts only on reactive power.": "f_nom c_per_length",
        "PyPSA keeps it for information.": "i_nom mounting cross_section references",
    },
    "TransformerType": {
        "It acts only in an AC power flow.": "tap_side pfe i0",
        "PyPSA keeps it for information.": "f_nom v_nom_0 v_nom_1 tap_min tap_max references",
    },
    "Shape": {"It is a drawing.": "name geometry component idx type"},
}
NOTED_AS_A_WHOLE = {"GlobalConstraint"}

CABLE, STEP_UP = "Al/St 240/40 4-bundle 380.0", "160 MVA 380/110 kV"
PROBES = {
    **{"bus": "b", "bus0": "b", "bus1": "a", "control": "Slack", "model": "pi", "tap_side": 1},
    **{"build_year": 2040, "lifetime": 1.0, "sign": -0.5, "p_nom_max": 9e3, "s_nom_max": 9e3},
    **{"e_nom_max": 9e3, ("Bus", "carrier"): "DC", ("Generator", "carrier"): "load"},
    **{("Line", "type"): "Al/St 240/40 2-bundle 220.0", ("Transformer", "type"): STEP_UP},
}
"""By attribute, or by kind and attribute: another value, where `other_value` would not find one."""
FROM_TYPES = {"x", "r", "g", "b", "s_nom", "tap_ratio", "tap_side", "phase_shift"}
TYPED = {"Line": ["length", "num_parallel"], "Transformer": ["tap_position", "num_parallel"]}
"""These act through a type, so they are changed on the branch that has one."""


def network(*, has_periods=False):
    """The component called `x` of each kind is the one that the tests change."""
    import pypsa

    n = pypsa.Network()
    n.set_snapshots(range(2))
    n.add("Bus", ["x", "a", "b", "c", "d", "e"], v_nom=380, carrier=["AC"] * 4 + ["DC"] * 2)
    n.add("Bus", "gas", carrier="gas")
    n.add("Carrier", "x")
    n.add("Line", "x", bus0="x", bus1="c", x=20, r=2, s_nom=60, build_year=2020)
    n.add("Line", "dc", bus0="d", bus1="e", x=20, r=2, s_nom=60)
    n.add(
        "Line",
        ["typed", "cable"],
        bus0=["a", "d"],
        bus1=["x", "e"],
        type=CABLE,
        length=50,
        s_nom=90,
    )
    n.add("Transformer", "x", bus0="x", bus1="c", x=0.1, r=0.01, g=0.02, b=0.03, s_nom=80)
    n.add("Transformer", "dc", bus0="d", bus1="e", x=0.1, r=0.01, s_nom=80)
    n.add("Transformer", "typed", bus0="b", bus1="c", type=STEP_UP, tap_position=2)
    n.add("Generator", "first", bus="a", p_nom=300, marginal_cost=10)
    n.add("Generator", "x", bus="c", p_nom=200, marginal_cost=40, carrier="x")
    n.add("StorageUnit", "x", bus="c", p_nom=20)
    n.add("Store", "x", bus="c", e_nom=20)
    n.stores_t.p["x"] = [3.0, -3.0]
    n.add("Link", "x", bus0="x", bus1="c", p_nom=15, p_min_pu=-1)
    if "Process" in {component.name for component in n.components.values()}:
        n.add("Process", "x", bus0="x", bus1="c", p_nom=15, p_min_pu=-1)
    n.add("Load", "x", bus="c", p_set=180)
    n.add("ShuntImpedance", "x", bus="c", g=1e-5)
    if has_periods:
        n.investment_periods = [2030]
    return n


@pytest.fixture(scope="module")
def n():
    return network(has_periods=True)


def attributes(n, status):
    for component in n.components.values():
        definitions = component.defaults
        for name in definitions.index[definitions.status.str.startswith(status)]:
            yield component.name, name


def is_read(kind, name):
    return name in READ.get(kind, ())


def is_irrelevant(kind, name):
    reasons = unread.IRRELEVANT if kind in unread.READ else IRRELEVANT.get(kind, {})
    return not is_read(kind, name) and name in " ".join(reasons.values()).split()


def row_of(kind, name):
    if name in TYPED.get(kind, ()):
        return "typed"
    rows = {"LineType": CABLE, "TransformerType": STEP_UP}
    return "dc" if name == "r" else rows.get(kind, "x")


def other_value(kind, name, value):
    if (kind, name) in PROBES or name in PROBES:
        return PROBES.get((kind, name), PROBES.get(name))
    if isinstance(value, bool | np.bool_):
        return not value
    if isinstance(value, str):
        return "other"
    if isinstance(value, int | np.integer):
        return value + 1
    return 0.7 * value if np.isfinite(value) and value else 0.3


@contextmanager
def changed(n, pairs, *, as_series=False):
    """Give each attribute another value; as a series, only after the first snapshot."""
    tables = [n.lines, n.transformers]  # PyPSA writes into these what a type says.
    saved = [
        (table, name, table[name].copy()) for table in tables for name in FROM_TYPES & {*table}
    ]
    for kind, name in pairs:
        component, row = n.components[kind], row_of(kind, name)
        static, dynamic = component.static, component.dynamic
        value = static.loc[row, name] if name in static else np.nan
        if as_series:
            saved.append((dynamic, name, dynamic[name]))
            dynamic[name] = dynamic[name].assign(**{row: [value, other_value(kind, name, value)]})
        else:
            saved.append((static, name, static[name].copy()))
            static.loc[row, name] = other_value(kind, name, value)
    try:
        yield
    finally:
        for table, name, values in reversed(saved):
            table[name] = values


def content(grid):
    return {name: str(array.tolist()) for name, array in grid.arrays().items()}


def test_whatever_is_neither_read_nor_irrelevant_gets_a_note_that_names_it(n):
    noted = [
        (kind, name)
        for kind, name in attributes(n, "Input")
        if not (is_read(kind, name) or is_irrelevant(kind, name) or kind in NOTED_AS_A_WHOLE)
    ]
    series = [(kind, name) for kind, name in noted if name in n.components[kind].dynamic]
    assert len(noted) > 60 and len(series) > 20
    assert [t for t in gc.load_grid(n).notes if "not read" in t] == ["Store: e_nom is not read: x"]
    for pairs, as_series in ((noted, False), (series, True)):
        with changed(n, pairs, as_series=as_series):
            notes = [text.replace(",", "").split() for text in gc.load_grid(n).notes]
        for kind, name in pairs:
            assert any(words[0] == f"{kind}:" and name in words for words in notes), (kind, name)


@pytest.mark.parametrize("kind", ["Generator", *to_verify(*sorted(READ.keys() - {"Generator"}))])
def test_whatever_is_read_changes_the_grid(n, kind):
    if kind not in {component.name for component in n.components.values()}:
        pytest.skip("this PyPSA has no such component")
    before = gc.load_grid(n)
    for name in sorted(set(READ[kind]) - {"name"}):
        with changed(n, [(kind, name)]):
            after = gc.load_grid(n)
        # Being extendable changes a capacity only in a solved network, and gets a note in others.
        if name.endswith("_extendable"):
            assert any("not solved" in text for text in after.notes), name
        else:
            assert content(after) != content(before), name
        if name in n.components[kind].dynamic:
            with changed(n, [(kind, name)], as_series=True):
                after = gc.load_grid(n)
            is_told = set(after.notes) - set(before.notes)
            assert is_told or after.profile_values.tolist() != before.profile_values.tolist(), name
    assert content(gc.load_grid(n)) == content(before)


@pytest.mark.verification
def test_a_solution_is_read_from_its_listed_outputs_and_from_no_others():
    n = network()
    for kind, names in RESULTS_READ.items():
        for name in (name for name in names if name.endswith("_opt")):
            n.components[kind].static.loc["x", [name.replace("opt", "extendable"), name]] = True, 50
    before = content(gc.load_grid(n))
    read = [(kind, name) for kind, names in RESULTS_READ.items() for name in names]
    others = [pair for pair in attributes(n, "Output") if pair not in read]
    others = [
        (kind, name) for kind, name in others if kind not in ("SubNetwork", *NOTED_AS_A_WHOLE)
    ]
    for pairs in (*([pair] for pair in read), others):
        series = [(kind, name) for kind, name in pairs if name in n.components[kind].dynamic]
        with changed(n, [p for p in pairs if p not in series]), changed(n, series, as_series=True):
            for kind, name in series:
                n.components[kind].dynamic[name]["x"] = 7.0
            assert (content(gc.load_grid(n)) == before) == (pairs is others), pairs


def irrelevant(n):
    pairs = [(kind, name) for kind, name in attributes(n, "Input") if is_irrelevant(kind, name)]
    pairs = [(kind, name) for kind, name in pairs if kind != "Shape" and name != "name"]
    assert len(pairs) > 100
    return pairs


def test_whatever_is_irrelevant_leaves_the_grid_and_its_notes(n):
    before = gc.load_grid(n)
    with changed(n, irrelevant(n)):
        after = gc.load_grid(n)
    assert (content(after), after.notes) == (content(before), before.notes)


@pytest.mark.verification
def test_whatever_is_irrelevant_leaves_pypsas_own_dispatch_and_flows():
    def results(n):
        assert n.optimize(log_to_console=False, include_objective_constant=False)[0] == "ok"
        dispatch = n.generators_t.p.sum().tolist()
        n.links["p_set"], n.generators["p_set"] = 5.0, 50.0
        n.lpf()
        flows = pd.concat([n.lines_t.p0, n.transformers_t.p0], axis=1).to_numpy().ravel()
        return [n.objective, *dispatch, *flows]

    other = network()
    with changed(other, irrelevant(other)):
        assert results(other) == pytest.approx(results(network()))
