"""A stand-in for the boundary set of a CGMES model that comes without it.

That set defines the nodes on the borders, and the highest base voltages. The nodes need only exist.
A voltage is taken from the limits or the name of a level that has it, or from a winding's rating.
"""

import re
from collections import defaultdict
from pathlib import Path
from statistics import median
from typing import NamedTuple
from xml.etree import ElementTree
from xml.sax.saxutils import escape, quoteattr

_RDF = "http://www.w3.org/1999/02/22-rdf-syntax-ns#"
_PROFILES = {
    "EQ_BD": "http://entsoe.eu/CIM/EquipmentBoundary/3/1",
    "TP_BD": "http://entsoe.eu/CIM/TopologyBoundary/3/1",
}
_PROFILE_FROM_CIM100 = "http://iec.ch/TC57/ns/CIM/EquipmentBoundary-EU/3.0"
_KV = "BaseVoltage.nominalVoltage"
_NODES = ("ConnectivityNode", "TopologicalNode")


class StandIn(NamedTuple):
    files: dict[str, str]
    note: str


class _Model:
    """What its files define, and what they refer to."""

    def __init__(self, files: list[Path]) -> None:
        self.cim = ""
        self.defined: set[str] = set()
        self.nodes: dict[str, set[str]] = defaultdict(set)
        self.hints_kv: dict[str, list[tuple[int, float]]] = defaultdict(list)
        """By base voltage: each with its rank, 0 being the surest."""
        for file in files:
            for _, element in ElementTree.iterparse(file):
                own = element.get(f"{{{_RDF}}}ID") or element.get(f"{{{_RDF}}}about")
                if own:
                    self.defined.add(own.lstrip("#"))
                    self._read(element)
                    element.clear()

    def _read(self, element: ElementTree.Element) -> None:
        namespace, _, kind = element.tag[1:].partition("}")
        fields = {
            child.tag.rpartition(".")[2]: child.get(f"{{{_RDF}}}resource") or child.text or ""
            for child in element
        }
        if kind == "Terminal":
            self.cim = namespace
            for node in fields.keys() & _NODES:
                self.nodes[node].add(fields[node].lstrip("#"))
        if "BaseVoltage" in fields:
            hints = self.hints_kv[fields["BaseVoltage"].lstrip("#")]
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


def stand_in(files: list[Path]) -> StandIn | None:
    """None if the model lacks nothing."""
    model = _Model(files)
    voltages = model.missing_kv()
    nodes = {kind: sorted(model.nodes[kind] - model.defined) for kind in _NODES}
    if not (voltages or any(nodes.values())):
        return None
    equipment = [_object("Line", "_border", "")]
    for name, kv in voltages.items():
        equipment.append(_object("BaseVoltage", name, f"<cim:{_KV}>{kv}</cim:{_KV}>"))
    at_border = {
        kind: [
            _object(kind, name, f'<cim:{kind}.ConnectivityNodeContainer rdf:resource="#_border"/>')
            for name in names
        ]
        for kind, names in nodes.items()
    }
    parts = {
        "EQ_BD": equipment + at_border["ConnectivityNode"],
        "TP_BD": at_border["TopologicalNode"],
    }
    profiles = _PROFILES
    if "CIM100" in model.cim:
        parts, profiles = (
            {"EQ_BD": parts["EQ_BD"] + parts["TP_BD"]},
            {"EQ_BD": _PROFILE_FROM_CIM100},
        )
    documents = {
        f"stand-in_{name}.xml": _document(model.cim, name, profiles[name], objects)
        for name, objects in parts.items()
    }
    guessed = ", ".join(f"{kv:g}" for kv in sorted(voltages.values()))
    note = (
        "it lacks its boundary set, so its lines to other grids end at points without names"
        + f", and its base voltages of {guessed} kV are inferred" * bool(guessed)
        + "; to be sure of them, add the EQ_BD and TP_BD files"
    )
    return StandIn(documents, note)


def _object(kind: str, name: str, fields: str) -> str:
    title = f"<cim:IdentifiedObject.name>{escape(name.lstrip('_'))}</cim:IdentifiedObject.name>"
    return f"<cim:{kind} rdf:ID={quoteattr(name)}>{title}{fields}</cim:{kind}>"


def _document(cim: str, name: str, profile: str, objects: list[str]) -> str:
    return (
        f'<?xml version="1.0" encoding="UTF-8"?><rdf:RDF xmlns:rdf="{_RDF}" '
        f'xmlns:cim={quoteattr(cim)} xmlns:md="http://iec.ch/TC57/61970-552/ModelDescription/1#">'
        f'<md:FullModel rdf:about="urn:uuid:{name}"><md:Model.profile>{profile}</md:Model.profile>'
        f"</md:FullModel>{''.join(objects)}</rdf:RDF>"
    )
