"""Every IIDM extension that pypowsybl lists is read, gets a note, or cannot change a result."""

import pandas as pd
import pytest
from powsybl_networks import Draft, flows_of, run_dc

import gridcascade as gc

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")


def table(**columns):
    return pd.DataFrame([columns]).set_index(next(iter(columns)))


READ = {
    "substationPosition": table(id="S", latitude=50.0, longitude=4.0),
    "hvdcOperatorActivePowerRange": table(
        id="H", opr_from_cs1_to_cs2=60.0, opr_from_cs2_to_cs1=9.0
    ),
    "slackTerminal": table(voltage_level_id="VB", element_id="G2"),
}
NOTED = {
    "activePowerControl": table(id="G", participate=False, droop=4.0),
    "detail": table(id="D", fixed_p0=100.0, variable_p0=200.0, fixed_q0=0.0, variable_q0=0.0),
    "hvdcAngleDroopActivePowerControl": table(id="H", droop=70.0, p0=0.0, enabled=True),
}
VOLTAGE_BAND = {
    **{"low_voltage_threshold": 390.0, "low_voltage_setpoint": 395.0},
    **{"high_voltage_threshold": 410.0, "high_voltage_setpoint": 405.0},
}
IRRELEVANT = {
    "It acts only on voltages and reactive power.": {
        "coordinatedReactiveControl": table(generator_id="G", q_percent=50.0),
        "standbyAutomaton": table(id="SVC", standby=True, b0=1e-4, **VOLTAGE_BAND),
        "secondaryVoltageControl": [
            table(name="zone", target_v=400.0, bus_ids="A"),
            table(unit_id="G", participate=True, zone_name="zone"),
        ],
    },
    "It only says where the angle is 0.": {"referencePriorities": table(id="G2", priority=1)},
    "It serves short-circuit studies, and no power flow applies it.": {
        "generatorShortCircuit": table(id="G", direct_trans_x=20.0, step_up_transformer_x=9.0),
        "identifiableShortCircuit": table(id="VA", ip_min=1.0, ip_max=2.0),
        "twoWindingsTransformerPhaseAngleClock": table(id="T2", phase_angle_clock=5),
        "threeWindingsTransformerPhaseAngleClock": table(
            id="T3", phase_angle_clock_leg2=5, phase_angle_clock_leg3=11
        ),
    },
    "It serves dynamic simulation.": {
        "generatorConnectionLevel": table(id="G", level="TSO"),
        "synchronizedGeneratorProperties": table(id="G2", type="PfQ", rpcl2=True),
        "synchronousGeneratorProperties": table(
            id="G", numberOfWindings="THREE_WINDINGS", governor="Proportional",
            voltageRegulator="Proportional", pss="", auxiliaries=True, internalTransformer=False,
            rpcl="RPCL1", uva="LOCAL", aggregated=False, qlim=False,
        ),
    },
    "It serves state estimation.": {
        "branchObservability": table(id="L", observable=True),
        "injectionObservability": table(id="G", observable=True),
        "measurements": table(
            element_id="G", id="m", type="ACTIVE_POWER", value=9.0, standard_deviation=1.0,
            valid=True,
        ),
        "discreteMeasurements": table(
            element_id="L", id="d", type="OTHER", value_type="INT", value="1", valid=True
        ),
    },
    "It is a drawing or a label.": {
        "busbarSectionPosition": table(id="BAR", busbar_index=1, section_index=1),
        "position": table(id="D", order=1, feeder_name="town", direction="TOP"),
        "linePosition": table(id="L", num=0, latitude=50.0, longitude=4.0),
        "entsoeArea": table(id="S", code="BE"),
        "entsoeCategory": table(id="G", code=5),
        "cgmesMetadataModels": table(
            id="model", cgmes_subset="EQUIPMENT", description="text", version=1,
            modeling_authority_set="set", profiles="profile", dependent_on="a", supersedes="b",
        ),
    },
}  # fmt: skip
WITHOUT_EFFECT = {name: rows for listed in IRRELEVANT.values() for name, rows in listed.items()}


def network_with(extensions):
    """It is marked as UCTE, and `G2` has no known capacity, since there a slack node matters."""
    import pypowsybl

    draft = Draft()
    a, b, c = map(draft.bus, "ABC")
    draft.line(a, b, name="L"), draft.hvdc(a, b, 50, name="H")
    draft.generator(a, 200, 5000, "G"), draft.generator(b, 40, 9999, "G2"), draft.load(c, 300, "D")
    ratio = {"rated_u1": 400, "rated_u2": 400}
    draft.add("2_windings_transformers", "T2", at1=b, at2=c, r=0, x=20, g=0, b=0, **ratio)
    legs = {f"{name}{side}": 30.0 * (name == "x") for name in "rxgb" for side in "123"}
    draft.add(
        "3_windings_transformers",
        "T3",
        at1=a,
        at2=b,
        at3=c,
        rated_u0=400,
        rated_u3=400,
        **ratio,
        **legs,
    )
    regulation = {"regulation_mode": "VOLTAGE", "regulating": True, "target_v": 400}
    draft.add("static_var_compensators", "SVC", at=c, b_min=-0.01, b_max=0.01, **regulation)
    draft.add("voltage_levels", "N", substation_id="S", nominal_v=20, topology_kind="NODE_BREAKER")
    draft.add("busbar_sections", "BAR", voltage_level_id="N", node=0)
    text = draft.network.save_to_string().replace('sourceFormat=""', 'sourceFormat="UCTE"')
    network = pypowsybl.network.load_from_string("n.xiidm", text)
    for name, rows in extensions.items():
        network.create_extensions(name, rows)
    return network


def content(grid):
    return {name: str(array.tolist()) for name, array in grid.arrays().items()}


@pytest.fixture(scope="module")
def plain():
    return gc.load_grid(network_with({}))


def test_every_extension_is_listed_once():
    import pypowsybl

    assert sorted([*READ, *NOTED, *WITHOUT_EFFECT]) == pypowsybl.network.get_extensions_names()


@pytest.mark.parametrize("name", READ)
def test_an_extension_that_is_read_changes_the_grid(plain, name):
    assert content(gc.load_grid(network_with({name: READ[name]}))) != content(plain)


@pytest.mark.parametrize("name", NOTED)
def test_an_extension_that_is_not_simulated_is_named_in_a_note(plain, name):
    assert name in " ".join(gc.load_grid(network_with({name: NOTED[name]})).notes)
    assert name not in " ".join(plain.notes)


def test_the_other_extensions_change_neither_the_grid_nor_pypowsybls_own_flow(plain):
    networks = network_with({}), network_with(WITHOUT_EFFECT)
    for name in WITHOUT_EFFECT:
        assert len(networks[1].get_extensions(name, "zones" * name.startswith("secondary"))), name
    grid = gc.load_grid(networks[1])
    assert (content(grid), grid.notes) == (content(plain), plain.notes)
    for network in networks:
        run_dc(network)
        assert flows_of(network, grid) == pytest.approx(gc.dc_flow(plain))


def test_a_network_that_pypowsybl_cannot_copy_is_refused():
    incomplete = WITHOUT_EFFECT["cgmesMetadataModels"].assign(
        description="", supersedes="", dependent_on=""
    )
    with pytest.raises(gc.InputError, match="cannot copy it"):
        gc.load_grid(network_with({"cgmesMetadataModels": incomplete}))
