"""How an array of `Grid` is declared. Adding, removing, storing and hashing follow from that."""

from dataclasses import field
from typing import Any, Literal, NamedTuple

Element = Literal["bus", "branch", "unit", "link", "route"]

KEY_ARRAY: dict[Element, str] = {
    "bus": "bus_id",
    "branch": "from_bus",
    "unit": "unit_bus",
    "link": "link_name",
    "route": "route_name",
}
"""For each kind of element, the array whose length is the number of such elements."""


class Declaration(NamedTuple):
    over: Element | None
    """The kind of element that the array has one row for, if any."""
    role: Literal["required", "optional", "detail"]
    """Required arrays are always hashed, optional ones unless they are empty, and details never."""
    inherited: bool = False
    """Whether an added element takes the value of its template element."""
    blank: Any = None
    """An added element's value otherwise. None means NaN, 0, False or "", by the array's type."""
    for_ac: bool = False
    """Whether only AC power flow uses the array."""


def required(over: Element, *, inherited: bool = False, blank: Any = None) -> Any:
    """Declare an array that every grid has. No new array may be required."""
    return field(metadata={"array": Declaration(over, "required", inherited, blank)})


def optional(over: Element) -> Any:
    """Declare an array that may be empty, and that changes the DC results if it is not."""
    return field(default_factory=tuple, metadata={"array": Declaration(over, "optional")})


def detail(over: Element | None = None, *, inherited: bool = False, blank: Any = None) -> Any:
    """Declare an array that may be empty, and that only some keys or commands use."""
    declaration = Declaration(over, "detail", inherited, blank)
    return field(default_factory=tuple, metadata={"array": declaration})


def ac_detail(over: Element | None = None, *, inherited: bool = False, blank: Any = None) -> Any:
    """Declare a `detail` that only AC power flow uses, and that `Grid.differences` passes over."""
    declaration = Declaration(over, "detail", inherited, blank, for_ac=True)
    return field(default_factory=tuple, metadata={"array": declaration})
