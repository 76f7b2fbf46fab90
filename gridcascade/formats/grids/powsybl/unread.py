"""Notes on what a pypowsybl network holds that can change a result, and the grid does not."""

from collections.abc import Iterator
from typing import Any

from gridcascade.errors import some


def notes_on_unread(network: Any) -> Iterator[str]:
    for table in ("voltage_source_converters", "line_commutated_converters"):
        getter = getattr(network, f"get_{table}", None)
        if getter and len(converters := getter()):
            yield (
                f"DC grids that are modelled in detail are left out: {len(converters)} "
                f"converters, set to {converters.target_p.abs().sum():,.1f} MW in all"
            )
    if len(batteries := network.get_batteries()):
        yield (
            f"{len(batteries)} batteries of {batteries.max_p.sum():,.1f} MW count as generators "
            "that never run empty"
        )
    if fixed_mw := network.get_extensions("detail").fixed_p0.sum():
        yield (
            f"the fixed part of the loads (the extension detail), {fixed_mw:,.1f} MW, is scaled "
            "with the rest by a loading or a profile"
        )
    for text, table in _controls(network):
        if len(table):
            yield f"{text}: {some(table.index.unique().tolist())}"


def _controls(network: Any) -> Iterator[tuple[str, Any]]:
    """Yield each automatic control or limit that is not simulated, with the rows that have it."""
    yield (
        "angle droop (hvdcAngleDroopActivePowerControl) sets these HVDC lines' flow in the intact "
        "grid only; after an outage they hold it, where the real ones would take up part of the "
        "lost flow",
        network.get_extensions("hvdcAngleDroopActivePowerControl").query("enabled"),
    )
    yield (
        "activePowerControl decides only how the case is balanced; after an outage these "
        "generators respond like any other, up to their max_p",
        network.get_extensions("activePowerControl"),
    )
    yield (
        "phase shifters that regulate stay at their present taps",
        network.get_phase_tap_changers().query("regulating"),
    )
    for text, name in (
        ("overload management systems are not simulated", "overload_management_systems"),
        ("limits on voltage angles are not read", "voltage_angle_limits"),
    ):
        if getter := getattr(network, f"get_{name}", None):
            table = getter()
            yield text, table.query("enabled") if "enabled" in table else table
