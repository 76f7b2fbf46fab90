"""A stand-in for the boundary set of a CGMES model that comes without it.

That set defines the nodes on the borders, and the highest base voltages. Each missing node becomes
an ordinary bus, at the voltage of its line, so the exchange there is read as any other injection.
A voltage is taken from the limits or the name of a level that has it, or from a winding's rating.
"""

import re
from collections import defaultdict
from pathlib import Path
from statistics import median
from typing import NamedTuple
from xml.etree import ElementTree
from xml.sax.saxutils import escape, quoteattr

BORDER = "border-"
"""How the identifier of each missing node's substation begins."""
_RDF = "http://www.w3.org/1999/02/22-rdf-syntax-ns#"
_PROFILES = {
    "EQ": "http://entsoe.eu/CIM/EquipmentCore/3/1",
    "TP": "http://entsoe.eu/CIM/Topology/4/1",
}
_PROFILES_FROM_CIM100 = {
    "EQ": "http://iec.ch/TC57/ns/CIM/CoreEquipment-EU/3.0",
    "TP": "http://iec.ch/TC57/ns/CIM/Topology-EU/3.0",
}
_KV = "BaseVoltage.nominalVoltage"
_NODES = ("ConnectivityNode", "TopologicalNode")


class StandIn(NamedTuple):
    files: dict[str, str]
    note: str


class _Point(NamedTuple):
    nodes: dict[str, str]
    """By their class."""
    base_voltage: str


class _Model:
    """What its files define, and what they refer to."""

    def __init__(self, files: list[Path]) -> None:
        self.cim = ""
        self.defined: set[str] = set()
        self.terminals: dict[str, dict[str, str]] = defaultdict(dict)
        self.base_voltage_of: dict[str, str] = {}
        self.hints_kv: dict[str, list[tuple[int, float]]] = defaultdict(list)
        """By base voltage: each with its rank, 0 being the surest."""
        for file in files:
            for _, element in ElementTree.iterparse(file):
                own = element.get(f"{{{_RDF}}}ID") or element.get(f"{{{_RDF}}}about")
                if own:
                    self.defined.add(own.lstrip("#"))
                    self._read(own.lstrip("#"), element)
                    element.clear()

    def _read(self, own: str, element: ElementTree.Element) -> None:
        namespace, _, kind = element.tag[1:].partition("}")
        fields = {
            child.tag.rpartition(".")[2]: child.get(f"{{{_RDF}}}resource") or child.text or ""
            for child in element
        }
        if kind == "Terminal":
            self.cim = namespace
            self.terminals[own] |= {name: text.lstrip("#") for name, text in fields.items()}
        if "BaseVoltage" in fields:
            self.base_voltage_of[own] = fields["BaseVoltage"].lstrip("#")
            hints = self.hints_kv[self.base_voltage_of[own]]
            if "lowVoltageLimit" in fields and "highVoltageLimit" in fields:
                hints.append(
                    (0, (float(fields["lowVoltageLimit"]) + float(fields["highVoltageLimit"])) / 2)
                )
            if kind == "VoltageLevel" and (
                kv := re.fullmatch(r"(\d+\.?\d*) ?(kV)?", fields.get("name", ""))
            ):
                hints.append((1, float(kv[1])))
            if "ratedU" in fields:
                hints.append((2, float(fields["ratedU"])))

    def missing_kv(self) -> dict[str, float]:
        found = {}
        for name, hints in self.hints_kv.items():
            hints = [hint for hint in hints if hint[1] > 0]
            if name not in self.defined and hints:
                found[name] = round(median(kv for rank, kv in hints if rank == min(hints)[0]), 1)
        return found

    def missing_points(self) -> list[_Point]:
        points = {}
        for terminal in self.terminals.values():
            nodes = {kind: terminal[kind] for kind in _NODES if kind in terminal}
            missing = {kind: name for kind, name in nodes.items() if name not in self.defined}
            voltage = self.base_voltage_of.get(terminal.get("ConductingEquipment", ""))
            if missing and voltage:
                points[min(missing.items())] = _Point(missing, voltage)
        return list(points.values())


def stand_in(files: list[Path]) -> StandIn | None:
    """None if the model lacks nothing."""
    model = _Model(files)
    voltages, points = model.missing_kv(), model.missing_points()
    if not (voltages or points):
        return None
    objects: dict[str, list[str]] = {"EQ": [], "TP": []}
    for name, kv in voltages.items():
        objects["EQ"].append(_object("BaseVoltage", name, f"<cim:{_KV}>{kv}</cim:{_KV}>"))
    objects["EQ"] += [
        _object("GeographicalRegion", "_abroad"),
        _object("SubGeographicalRegion", "_borders", Region="_abroad"),
    ]
    for number, (nodes, voltage) in enumerate(points, 1):
        station, level = f"_{BORDER}{number}", f"_border-point-{number}"
        objects["EQ"] += [
            _object("Substation", station, Region="_borders"),
            _object("VoltageLevel", level, Substation=station, BaseVoltage=voltage),
        ]
        for kind, name in nodes.items():
            links = {"ConnectivityNodeContainer": level}
            links |= {"BaseVoltage": voltage} if kind == "TopologicalNode" else {}
            objects["TP" if kind == "TopologicalNode" else "EQ"].append(
                _object(kind, name, **links)
            )
    profiles = _PROFILES_FROM_CIM100 if "CIM100" in model.cim else _PROFILES
    documents = {
        f"stand-in_{name}.xml": _document(model.cim, name, profiles[name], listed)
        for name, listed in objects.items()
    }
    guessed = ", ".join(f"{kv:g}" for kv in sorted(voltages.values()))
    note = (
        "it lacks its boundary set, so its lines to other grids end at points without names"
        + f", and its base voltages of {guessed} kV are inferred" * bool(guessed)
        + "; to be sure of them, add the EQ_BD and TP_BD files"
    )
    return StandIn(documents, note)


def _object(kind: str, name: str, fields: str = "", **links: str) -> str:
    for field, other in links.items():
        fields += f"<cim:{kind}.{field} rdf:resource={quoteattr('#' + other)}/>"
    title = f"<cim:IdentifiedObject.name>{escape(name.lstrip('_'))}</cim:IdentifiedObject.name>"
    return f"<cim:{kind} rdf:ID={quoteattr(name)}>{title}{fields}</cim:{kind}>"


def _document(cim: str, name: str, profile: str, objects: list[str]) -> str:
    return (
        f'<?xml version="1.0" encoding="UTF-8"?><rdf:RDF xmlns:rdf="{_RDF}" '
        f'xmlns:cim={quoteattr(cim)} xmlns:md="http://iec.ch/TC57/61970-552/ModelDescription/1#">'
        f'<md:FullModel rdf:about="urn:uuid:{name}"><md:Model.profile>{profile}</md:Model.profile>'
        f"</md:FullModel>{''.join(objects)}</rdf:RDF>"
    )
