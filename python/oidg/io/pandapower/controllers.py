"""What the controllers of a pandapower net ask of its static generators (sgens).

A DERController and a CharacteristicControl are understood. Whatever is not run gets a warning.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import pairwise

from oidg.io.control_curves import clipped, trimmed
from oidg.io.messages import NotRunError
from oidg.io.pandapower.elements import Net, NetElement
from oidg.io.pandapower.objects import NetObject
from oidg.model.errors import listing
from oidg.model.groups import Groups
from oidg.model.inverter_control import Curve

#: The attribute in which a DERController keeps the available P, as CharacteristicControl names it.
AVAILABLE_P = "p_series_mw"
_FIXED_Q_MODELS = ("QModelConstQ", "QModelCosphiSn", "QModelCosphiP", "QModelCosphiPQ")


@dataclass(frozen=True)
class SgenRule:
    """How controllers set the power of one sgen, before its `scaling`.

    Attributes:
        p_mw, q_mvar: The available P, and the Q if no curve sets it.
        q_follows_p: Whether that Q stands for a power factor.
        q_curve: Q by voltage, in shares of `base_mva`.
        p_curve: P by voltage, in MW.
        most_mva: The apparent power at which the inverter saturates.
        has_p_priority: Whether Q gives way then.
        set_by: For "p_mw" and "q_mvar", the index of the controller that writes that column.
    """

    p_mw: float
    q_mvar: float
    q_follows_p: bool = False
    q_curve: Curve | None = None
    base_mva: float = 1.0
    p_curve: Curve | None = None
    most_mva: float = math.inf
    has_p_priority: bool = False
    set_by: Mapping[str, int] = field(default_factory=dict)


class Controllers:
    """Reads the controllers in service. `rules` has the outcome, by the index of the sgen.

    Args:
        net: The net.
        sgens: Its sgens that take part in the power flow, by index.
        busbars: The buses that closed couplers join, and which so have one voltage.
    """

    def __init__(self, net: Net, sgens: Mapping[int, NetElement], busbars: Groups) -> None:
        self._sgens, self._busbars = sgens, busbars
        self._characteristics = {e.index: e for e in net.elements("characteristic")}
        self._rows = {e.index: e for e in net.elements("controller") if e.number("in_service", 1)}
        self._objects = {at: NetObject.of(e.values.get("object")) for at, e in self._rows.items()}
        self.rules: dict[int, SgenRule] = {}
        #: The controllers that each warning is about, by its wording.
        self._left_out: dict[str, list[int]] = defaultdict(list)
        # DERControllers come first, because a CharacteristicControl may feed one.
        for index in sorted(self._rows, key=lambda at: self._objects[at].kind != "DERController"):
            try:
                self.rules |= dict(self._read(index))
            except NotRunError as reason:
                self._left_out[f"Not run, since {reason}"].append(index)

    @property
    def warnings(self) -> Iterator[str]:
        """A sentence for each reason why controllers, or parts of them, are not run."""
        for wording, indices in self._left_out.items():
            names = listing(f"{self._rows[at]} ({self._objects[at].kind})" for at in indices)
            yield f"{names}: {wording}."

    def _read(self, index: int) -> Iterator[tuple[int, SgenRule]]:
        controller = self._objects[index]
        if controller.kind == "DERController":
            yield from self._read_der(index, controller)
        elif controller.kind == "CharacteristicControl":
            yield from self._read_characteristic(index, controller)
        elif controller.kind != "ConstControl":  # which does nothing without a time series
            raise NotRunError(
                "oidg does not model this kind of controller. What it controls stays as the net's "
                "tables have it. Take it out of service to confirm that"
            )
        if controller.has("data_source"):
            self._left_out["Its time series is not read. Give it as a profile"].append(index)

    def _read_der(self, index: int, controller: NetObject) -> Iterator[tuple[int, SgenRule]]:
        if controller.text("element") != "sgen":
            raise NotRunError("it controls another element than an sgen")
        rows = controller.indices("element_index")
        if not any(row in self._sgens for row in rows):
            return
        count = len(rows)
        # The controller works with its own copies of the buses and the sizes.
        buses, sizes_mva = controller.indices("bus", count), controller.numbers("sn_mva", count)
        limits_mva = controller.numbers("saturate_sn_mva", count)
        available_mw = controller.numbers(AVAILABLE_P, count) if controller.has(AVAILABLE_P) else []
        model = controller.part("q_model") if controller.has("q_model") else None
        area = NetObject.of(controller.attributes.get("pqv_area"))
        has_q_limits = area.kind == "PQAreaSTATCOM"
        least, most = (
            (area.numbers("min_q_pu", 1)[0], area.numbers("max_q_pu", 1)[0])
            if has_q_limits
            else (-math.inf, math.inf)
        )
        has_p_priority = not controller.numbers("q_prio", 1)[0]
        curve = _q_curve(model) if model and model.kind == "QModelQVCurve" else None
        fixed_q = _fixed_q(model, count) if model and not curve else None
        for at, row in enumerate(rows):
            if row not in self._sgens:
                continue
            rule = self._claimed(row, index, "p_mw", "q_mvar")
            if curve:
                self._check_own_bus(row, buses[at])
            if not 0 < sizes_mva[at] < math.inf:
                raise NotRunError(f"{self._sgens[row]} had no sn_mva when the controller was made")
            p_mw = max(available_mw[at] if available_mw else rule.p_mw, 0.0)
            q_mvar, follows_p = rule.q_mvar, False
            if fixed_q:
                q_mvar = fixed_q.per_mw * p_mw + fixed_q.per_mva[at] * sizes_mva[at]
                follows_p = bool(fixed_q.per_mw)
            limited_mvar = min(max(q_mvar, least * sizes_mva[at]), most * sizes_mva[at])
            rule = replace(
                rule,
                p_mw=p_mw,
                q_mvar=limited_mvar,
                q_follows_p=follows_p,
                q_curve=curve and clipped(curve, least, most),
                base_mva=sizes_mva[at],
                most_mva=limits_mva[at] if limits_mva[at] > 0 else math.inf,
                has_p_priority=has_p_priority,
            )
            if not curve and (
                _exceeds(p_mw, limited_mvar, rule.most_mva)
                or (follows_p and limited_mvar != q_mvar)
            ):
                raise NotRunError(
                    "saturate_sn_mva or pqv_area limits its power, which is modelled only with a "
                    "Q(V) curve"
                )
            yield row, rule
        if controller.has("pqv_area") and not has_q_limits:
            wording = "It is run without its pqv_area, so Q may lie outside that area"
            self._left_out[wording].append(index)

    def _read_characteristic(
        self, index: int, controller: NetObject
    ) -> Iterator[tuple[int, SgenRule]]:
        source = controller.text("input_element"), controller.text("input_variable")
        target = controller.text("output_element"), controller.text("output_variable")
        feeds_der = target == ("controller", AVAILABLE_P)
        if source != ("res_bus", "vm_pu") or not (
            feeds_der or target in (("sgen", "p_mw"), ("sgen", "q_mvar"))
        ):
            raise NotRunError("only a curve from res_bus.vm_pu to an sgen's P or Q is modelled")
        rows = controller.indices("output_element_index")
        if feeds_der:
            rows = list(map(self._only_sgen_of, rows))
        buses = controller.indices("input_element_index", len(rows))
        for row, bus in zip(rows, buses, strict=True):
            if row not in self._sgens:
                continue
            self._check_own_bus(row, bus)
            curve = self._characteristic(controller.indices("characteristic_index", 1)[0])
            if target[1] == "q_mvar":
                yield row, replace(self._claimed(row, index, "q_mvar"), q_curve=curve)
                continue
            if curve[-1][1] < 0:
                raise NotRunError("its curve has a negative P")
            rule = self._claimed(row, index, target[1])
            if rule.q_follows_p:
                raise NotRunError("the sgen's Q follows its P")
            yield row, replace(rule, p_curve=curve, p_mw=curve[0][1])

    def _only_sgen_of(self, index: int) -> int:
        """The sgen of the DERController with this index, which must have just one."""
        controller = self._objects.get(index)
        if controller and controller.kind == "DERController":
            row, *others = controller.indices("element_index") or [-1]
            is_run = row in self.rules and self.rules[row].set_by.get("p_mw") == index
            if not others and (is_run or row not in self._sgens):
                return row
        raise NotRunError("it feeds no DERController that is run for a single sgen")

    def _characteristic(self, index: int) -> Curve:
        if index not in self._characteristics:
            raise NotRunError(f"the net has no characteristic {index}")
        found = NetObject.of(self._characteristics[index].values.get("object"))
        if found.kind != "Characteristic":
            raise NotRunError(f"its curve is a {found.kind}. Give it a plain Characteristic")
        return _curve(found.numbers("x_vals"), found.numbers("y_vals"))

    def _claimed(self, row: int, index: int, *columns: str) -> SgenRule:
        """The sgen's rule so far, in which these columns now belong to controller `index`."""
        sgen = self._sgens[row]
        rule = self.rules.get(row) or SgenRule(sgen.number("p_mw"), sgen.number("q_mvar"))
        if taken := [rule.set_by[column] for column in columns if column in rule.set_by]:
            raise NotRunError(f"controller {taken[0]} sets the same power. Keep one of them")
        if sgen.number("scaling", 1) < 0:
            raise NotRunError(f"{sgen} has a negative scaling")
        return replace(rule, set_by={**rule.set_by, **dict.fromkeys(columns, index)})

    def _check_own_bus(self, row: int, bus: int) -> None:
        if self._busbars.of(bus) != self._busbars.of(self._sgens[row].reference("bus")):
            raise NotRunError("it senses the voltage of another bus than the sgen's own")


def _exceeds(p_mw: float, q_mvar: float, most_mva: float) -> bool:
    """Whether a power lies beyond an inverter's limit by more than rounding."""
    return math.hypot(p_mw, q_mvar) > most_mva * (1 + 1e-9)


@dataclass(frozen=True)
class _FixedQ:
    """A Q that does not depend on the voltage, as Mvar per MW and, by sgen, per MVA of size."""

    per_mw: float
    per_mva: list[float]


def _fixed_q(model: NetObject, count: int) -> _FixedQ:
    if model.kind not in _FIXED_Q_MODELS:
        raise NotRunError(
            f"its q_model, {model.kind}, is not modelled. The sgen keeps the Q in its table"
        )
    if model.kind in ("QModelConstQ", "QModelCosphiSn"):
        # The second multiplies the size by its `cosphi`, whatever that name suggests.
        fixed = _FixedQ(0.0, model.numbers("q_pu" if model.has("q_pu") else "cosphi", count))
    else:
        sine = model.numbers("q_setpoint_pu", 1)[0]
        cosine = abs(model.numbers("cosphi", 1)[0]) if model.kind == "QModelCosphiPQ" else 1.0
        fixed = _FixedQ(sine / cosine if cosine else math.nan, [0.0] * count)
    if not math.isfinite(fixed.per_mw + sum(fixed.per_mva)):
        raise NotRunError("its q_model gives no finite Q")
    return fixed


def _q_curve(model: NetObject) -> Curve:
    curve = model.part("qv_curve")
    if curve.kind != "QVCurve":
        raise NotRunError(f"its curve is a {curve.kind}. Give it a plain QVCurve")
    return _curve(curve.numbers("vm_points_pu"), curve.numbers("q_points_pu"))


def _curve(voltages_pu: list[float], values: list[float]) -> Curve:
    """A curve that a `Control` can follow, apart from the scale of its values."""
    is_finite = all(map(math.isfinite, voltages_pu + values))
    if not (is_finite and len(voltages_pu) == len(values) > 0):
        raise NotRunError("its curve lacks a finite value for each voltage")
    curve = trimmed(tuple(zip(voltages_pu, values, strict=True)))
    if voltages_pu != sorted(voltages_pu) or any(a[0] == b[0] for a, b in pairwise(curve)):
        raise NotRunError("the voltages of its curve do not rise from each point to the next")
    if not (curve[0][0] > 0 and curve[-1][0] <= 2):
        raise NotRunError("its curve does not slope between 0 and 2 pu alone")
    if any(value < next_value for (_, value), (_, next_value) in pairwise(curve)):
        raise NotRunError(
            "its curve rises with the voltage. An sgen's positive power raises the voltage, so "
            "check the signs"
        )
    return curve
