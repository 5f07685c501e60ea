"""Put a plan, and any switching, back into a pandapower net."""

import copy
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple, Protocol, runtime_checkable

from oidg.io.pandapower.export_units import add_unit
from oidg.model.dg import DG, as_plan
from oidg.model.errors import InputError
from oidg.model.feeder import Feeder
from oidg.model.switching import Switching
from oidg.model.values import Label


@runtime_checkable
class PlanResult(Protocol):
    """A result of `optimize`, `reconfigure` or `evaluate`."""

    @property
    def dgs(self) -> tuple[DG, ...]: ...

    @property
    def feeder(self) -> Feeder: ...

    @property
    def switching(self) -> Switching | None: ...


def to_pandapower(net: Any, dgs: Iterable[DG] | PlanResult | Feeder) -> Any:
    """Add a plan to a copy of a pandapower net.

    If units have controls, solve the copy with
    `runpp(net, run_control=True, enforce_q_lims=True, max_iter=300)`.

    Args:
        net: The pandapower net that the plan was made for. It is not changed.
        dgs: The units of the plan, as a list of `DG` whose buses are indices of `net.bus`. It may
            also be a result of `optimize`, `reconfigure` or `evaluate`, whose switching is then
            carried out too. A line or transformer is switched by its switches if it has any,
            and otherwise by its `in_service`. Of a result or a `Feeder`, the existing `units`
            that did not come from the net are added as well.

    Returns:
        A copy of the net with the units, named "DG 1" and so on, or "Existing 1". A unit that holds
        a voltage is a gen, and `enforce_q_lims` is then set in `user_pf_options`. Any other unit
        is a static generator (sgen), with a DERController if it follows a curve.

    Example:
        >>> from pandapower.networks import case33bw
        >>> planned = oidg.to_pandapower(case33bw(), [oidg.DG(5, 2.5)])
        >>> planned.sgen[["name", "bus", "p_mw"]].values.tolist()
        [['DG 1', 5, 2.5]]
    """
    plan, switching = as_plan(None), None
    if isinstance(dgs, Feeder):
        existing = dgs.units
    elif isinstance(dgs, PlanResult):
        plan, existing, switching = dgs.dgs, dgs.feeder.units, dgs.switching
    else:
        plan, existing = as_plan(dgs), ()
    if not (isinstance(net, Mapping) and hasattr(net, "sgen")):
        raise InputError(
            "to_pandapower takes the pandapower net that the plan was made for, not a "
            f"{type(net).__name__}. Load a JSON file with pandapower.from_json."
        )
    planned = copy.deepcopy(net)
    index_of = {str(bus): bus for bus in net["bus"].index}
    own = {f"{table} {row}" for table in ("sgen", "gen") for row in net[table].index}
    added = {"DG": plan, "Existing": [unit for unit in existing if unit.name not in own]}
    for kind, units in added.items():
        for number, dg in enumerate(units, start=1):
            if str(dg.bus) not in index_of:
                raise InputError(
                    f"The net has no bus {dg.bus}. Buses go by their index in net.bus."
                )
            add_unit(planned, index_of[str(dg.bus)], dg, f"{kind} {number}")
    if switching is not None:
        for pairs, closed in ((switching.to_open, False), (switching.to_close, True)):
            for link in (link for pair in pairs for link in _to_operate(net, pair, closed)):
                link.operate(planned, closed)
    return planned


class _Link(NamedTuple):
    """A line, a transformer or a switch between two buses."""

    table: str
    row: int
    switches: list[int]
    in_service: bool
    is_closed: bool

    def operate(self, net: Any, closed: bool) -> None:
        net["switch"].loc[self.switches, "closed"] = closed
        if self.table != "switch" and (closed or not self.switches):
            net[self.table].loc[self.row, "in_service"] = closed


def _to_operate(net: Any, pair: tuple[Label, Label], closed: bool) -> list[_Link]:
    """Return the elements between two buses to close, or to open if `closed` is false."""
    links = [link for link in _links(net, pair) if link.is_closed != closed]
    links = [link for link in links if link.in_service] or links
    if not links or (closed and len(links) > 1):
        found = (
            f"{len(links)} open branches"
            if links
            else f"no {'open' if closed else 'closed'} branch"
        )
        raise InputError(
            f"The net has {found} between buses {pair[0]} and {pair[1]}, so it is not clear "
            "what to switch. Give the net that the result was made for, or switch it yourself."
        )
    return links


def _links(net: Any, pair: tuple[Label, Label]) -> Iterator[_Link]:
    def between(table: Any, start: str, end: str) -> Any:
        return table[table[start].isin(pair) & table[end].isin(pair) & (table[start] != table[end])]

    switches = net["switch"]
    for index, closed in between(switches[switches.et == "b"], "bus", "element").closed.items():
        yield _Link("switch", index, [index], True, bool(closed))
    for table, code, *ends in (
        ("line", "l", "from_bus", "to_bus"),
        ("trafo", "t", "hv_bus", "lv_bus"),
    ):
        for index, works in between(net[table], *ends).in_service.items():
            own = switches[(switches.et == code) & (switches.element == index)]
            yield _Link(
                table, index, list(own.index), bool(works), bool(works and own.closed.all())
            )
