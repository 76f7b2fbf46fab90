"""Small pypowsybl networks for the tests, and pypowsybl's own flows on them."""

import numpy as np

MODES = ["SIDE_1_RECTIFIER_SIDE_2_INVERTER", "SIDE_1_INVERTER_SIDE_2_RECTIFIER"]


class Draft:
    """A pypowsybl network with one bus to each voltage level, all in one substation."""

    def __init__(self):
        import pypowsybl

        self.network = pypowsybl.network.create_empty()
        self.network.create_substations(id="S")
        self.kv = {}
        self.count = 0

    def add(self, table, name=None, **columns):
        """`at`, `at1` and so on name the bus of a terminal."""
        self.count += 1
        for key in [key for key in columns if key.startswith("at")]:
            bus, side = columns.pop(key), key[2:]
            columns |= {f"voltage_level{side}_id": f"V{bus}", f"bus{side}_id": bus}
        name = name or f"{table}{self.count}"
        getattr(self.network, f"create_{table}")(id=name, **columns)
        return name

    def bus(self, name, kv=400.0):
        self.add(
            "voltage_levels",
            f"V{name}",
            substation_id="S",
            nominal_v=kv,
            topology_kind="BUS_BREAKER",
        )
        self.kv[name] = kv
        return self.add("buses", name, voltage_level_id=f"V{name}")

    def line(self, start, end, x=40.0, name=None):
        return self.add("lines", name, at1=start, at2=end, r=0.1 * x, x=x, g1=0, b1=0, g2=0, b2=0)

    def generator(self, bus, mw, most_mw, name=None):
        voltage = {"target_v": self.kv[bus], "voltage_regulator_on": True}
        return self.add("generators", name, at=bus, target_p=mw, min_p=0, max_p=most_mw, **voltage)

    def load(self, bus, mw, name=None):
        return self.add("loads", name, at=bus, p0=mw, q0=0)

    def hvdc(self, one, other, mw, *, mode=MODES[0], loss=(0, 0), r=0.0, is_vsc=True, name=None):
        kind = "vsc" if is_vsc else "lcc"
        own = {"voltage_regulator_on": False, "target_q": 0} if is_vsc else {"power_factor": 0.9}
        stations = {
            f"converter_station{side}_id": self.add(
                f"{kind}_converter_stations", at=bus, loss_factor=loss[side - 1], **own
            )
            for side, bus in enumerate((one, other), 1)
        }
        line = {"r": r, "nominal_v": 320, "max_p": 1000, "target_p": mw, "converters_mode": mode}
        return self.add("hvdc_lines", name, **stations, **line)


def run_dc(network, **options):
    from pypowsybl import loadflow

    mode = loadflow.ComponentMode.ALL_CONNECTED
    return loadflow.run_dc(network, loadflow.Parameters(component_mode=mode, **options))


def flows_of(network, grid):
    """The flows that `run_dc` left in the network, in the order of the grid's branches."""
    halves = network.get_boundary_lines().p
    flows = network.get_lines().p1.to_dict() | network.get_2_windings_transformers().p1.to_dict()
    flows |= halves.to_dict() | network.get_tie_lines().boundary_line1_id.map(halves).to_dict()
    for name, row in network.get_3_windings_transformers().iterrows():
        flows |= {f"{name} winding {side}": row[f"p{side}"] for side in (1, 2, 3)}
    return np.nan_to_num([flows[name] for name in grid.branch_alias])
