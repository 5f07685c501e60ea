"""Find the parts of a pandapower net that affect its power flow but are not modelled by oidg."""

from collections.abc import Iterator

from oidg.io.pandapower.elements import Net, NetElement
from oidg.model.errors import listing

_MODELLED = ("bus", "line", "trafo", "switch", "load", "sgen", "gen", "shunt", "ext_grid")
_MEANINGS = {
    "trafo3w": "three-winding transformers",
    "storage": "use a load or an sgen for a fixed power",
}
#: For each table, the features that are not modelled. Each has the prefix of its columns, the value
#: that they have if the feature is unused, and the feature's name for the message.
_FEATURES = {
    "shunt": [("step_dependency_table", 0.0, "step-dependent shunts")],
    "trafo": [
        ("tap_dependen", 0.0, "tap-dependent impedances"),
        ("leakage_", 0.5, "unequal leakage in the two windings"),
    ],
}
_OPTION_DEFAULTS = {
    "consider_line_temperature": False,
    "tdpf": False,
    "distributed_slack": False,
    "neglect_open_switch_branches": False,
    "enforce_p_lims": False,
    "switch_rx_ratio": 2,
}


def unmodelled_parts(net: Net, live_buses: set[int]) -> list[str]:
    """A sentence for each kind of element, feature or option that is in use and not modelled."""
    found = []
    for table, frame in net.frames.items():
        is_element = "in_service" in frame.columns and any("bus" in c for c in frame.columns)
        if is_element and table not in _MODELLED:
            elements = [e for e in _working(net, table, live_buses) if not _is_idle_storage(e)]
            meaning = f" ({_MEANINGS[table]})" if table in _MEANINGS else ""
            if elements:
                found.append(
                    f"Not modelled{meaning}: {listing(elements, 5)}. Take it out of service."
                )
        for prefix, plain, meaning in _FEATURES.get(table, []):
            columns = [column for column in frame.columns if column.startswith(prefix)]
            elements = [
                element
                for element in _working(net, table, live_buses)
                if any(element.number(column, plain) != plain for column in columns)
            ]
            if elements:
                found.append(
                    f"Not modelled ({meaning}): {listing(elements, 5)}. "
                    f"Set {listing(columns)} to {plain:g}."
                )
    options = net.power_flow_options
    if changed := [
        name for name, usual in _OPTION_DEFAULTS.items() if options.get(name, usual) != usual
    ]:
        found.append(f"Not modelled: {listing(changed)} in net.user_pf_options. Remove it.")
    return found


def _is_idle_storage(element: NetElement) -> bool:
    if element.table != "storage":
        return False
    has_power = element.number("p_mw") or element.number("q_mvar", 0)
    return not (has_power and element.number("scaling", 1))


def _working(net: Net, table: str, live_buses: set[int]) -> Iterator[NetElement]:
    for element in net.elements(table):
        is_live = "bus" not in element.values or element.reference("bus") in live_buses
        if element.in_service and is_live:
            yield element
