"""The generators of a pandapower net: static ones (sgens), and those that hold a voltage (gens).

They behave as in `runpp(net, run_control=True, enforce_q_lims=True)`. One with a control becomes a
separate unit, named after its row as in "sgen 3". The others are fixed power at their buses.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from oidg.io.control_curves import clipped, scaled, trimmed
from oidg.io.pandapower.controllers import Controllers, SgenRule
from oidg.io.pandapower.elements import Net, NetElement
from oidg.model.dg import DG
from oidg.model.errors import FeederError, InputError, listing
from oidg.model.groups import Groups
from oidg.model.inverter_control import Control, Curve
from oidg.model.tables import Source
from oidg.model.values import Label

_NO_LIMITS = (-math.inf, math.inf)


@dataclass(frozen=True)
class Generator:
    """An sgen or a gen with its power after `scaling`, and its `unit` if it has a control."""

    element: NetElement
    power_mva: complex
    unit: DG | None = None
    q_follows_p: bool = False

    @property
    def bus(self) -> int:
        """The index of the element's bus."""
        return self.element.reference("bus")


class Generation:
    """Reads the `generators` that work at the `supplied` buses, with `notes` and `warnings`.

    Args:
        net: The net.
        supplied: The buses that a source reaches.
        busbars: The buses that closed couplers join, and which so have one voltage.
        sources: The net's own sources.
        roots: The buses that will be sources, which `--source` may have chosen.
    """

    def __init__(
        self,
        net: Net,
        supplied: set[int],
        busbars: Groups,
        sources: Sequence[Source],
        roots: Sequence[Label],
    ) -> None:
        self._busbars = busbars
        self._root_at = {busbars.of(bus): bus for bus in roots}
        sgens, gens = (
            {
                element.index: element
                for element in net.elements(table)
                if element.in_service and element.reference("bus") in supplied
                if not element.number("slack", 0)
            }
            for table in ("sgen", "gen")
        )
        controllers = Controllers(net, sgens, busbars)
        self.notes: list[str] = []
        self.warnings = list(controllers.warnings)
        # A net without controls is read as a plain runpp solves it, which ignores limits on Q.
        has_controls = bool(gens or controllers.rules)
        self._enforces_q_limits = bool(net.power_flow_options.get("enforce_q_lims", has_controls))
        self.generators = [
            *(self._sgen(sgen, controllers.rules.get(row)) for row, sgen in sgens.items()),
            *self._gens(list(gens.values()), sources),
        ]
        self._describe([sgens[row] for row in controllers.rules], bool(gens))

    def _describe(self, controlled: list[NetElement], has_gens: bool) -> None:
        if controlled:
            self.notes.append(
                f"The controllers of {listing(controlled, 5)} act, as in runpp with "
                "run_control=True."
            )
        if (controlled or has_gens) and self._enforces_q_limits:
            self.notes.append(
                "Generators keep within min_q_mvar and max_q_mvar. runpp ignores these limits "
                "unless enforce_q_lims=True. A source has no such limits."
            )
        elif has_gens:
            self.notes.append("The gens have no limits on Q, as net.user_pf_options asks.")
        elements = (generator.element for generator in self.generators)
        with_curves = [e for e in elements if e.number("reactive_capability_curve", 0)]
        if with_curves and self._enforces_q_limits:
            self.warnings.append(
                f"The reactive capability curve of {listing(with_curves, 5)} is not applied. Only "
                "min_q_mvar and max_q_mvar limit Q, so set them to the curve's values."
            )
        if oversized := [
            g.element for g in self.generators if g.unit and g.unit.p_mw < g.power_mva.real
        ]:
            self.warnings.append(
                f"The p_mw of {listing(oversized, 5)} is above saturate_sn_mva, and is cut down to "
                "it. A profile's generation column scales the smaller value."
            )

    def _q_limits(self, element: NetElement) -> tuple[float, float]:
        """The least and the most Mvar, which are infinite where they are missing."""
        if not self._enforces_q_limits:
            return _NO_LIMITS
        least, most = (
            none if element.values.get(column) == none else element.number(column, none)
            for column, none in zip(("min_q_mvar", "max_q_mvar"), _NO_LIMITS, strict=True)
        )
        if least > most:
            raise FeederError(f"min_q_mvar of {element} is above its max_q_mvar. Swap them.")
        return least, most

    def _sgen(self, sgen: NetElement, rule: SgenRule | None) -> Generator:
        rule = rule or SgenRule(sgen.number("p_mw"), sgen.number("q_mvar"))
        # pandapower limits an sgen's Q before it applies the scaling.
        (least, most), scaling = self._q_limits(sgen), sgen.number("scaling", 1)
        rule = replace(rule, q_mvar=0.0 if rule.q_curve else min(max(rule.q_mvar, least), most))
        power_mva = complex(rule.p_mw, rule.q_mvar) * scaling
        if not (scaling and (rule.q_curve or (rule.p_curve and rule.p_mw))):
            return Generator(sgen, power_mva, q_follows_p=rule.q_follows_p)
        if rule.q_curve:
            q_curve = clipped(rule.q_curve, least / rule.base_mva, most / rule.base_mva)
            rule = replace(rule, q_curve=q_curve)
        try:
            return Generator(sgen, power_mva, _curve_unit(sgen, rule, scaling))
        except InputError as error:
            raise FeederError(f"{sgen}: {error}") from None

    def _gens(self, gens: list[NetElement], sources: Sequence[Source]) -> Iterator[Generator]:
        busbars, root_at = self._busbars, self._root_at
        source_at = {busbars.of(s.bus): s for s in sources if busbars.of(s.bus) in root_at}
        first_at: dict[Label, NetElement] = {}
        beside_source, moved = [], []
        for gen in gens:
            own_bus, v_pu = gen.reference("bus"), gen.positive("vm_pu")
            p_mw, busbar = gen.number("p_mw") * gen.number("scaling", 1), busbars.of(own_bus)
            source, first = source_at.get(busbar), first_at.setdefault(busbar, gen)
            if not math.isclose(v_pu, source.v_pu if source else first.positive("vm_pu")):
                other = f"the source at bus {source.bus}" if source else first
                raise FeederError(
                    f"{gen} and {other} hold one busbar at two voltages. Give them the same "
                    "vm_pu, or take one out of service."
                )
            if source:
                beside_source.append(gen)
                yield Generator(gen, complex(p_mw))
                continue
            # Across a coupler without impedance, nothing would decide how two units share their Q.
            # At the bus of a new source, `build_feeder` lets that source replace the unit.
            if (bus := root_at.get(busbar, first.reference("bus"))) != own_bus:
                moved.append(gen)
            least, most = self._q_limits(gen)  # which `scaling` does not change
            try:
                control = Control(
                    v_set_pu=first.positive("vm_pu"),
                    q_min_mvar=least,
                    q_max_mvar=most,
                    works_without_output=True,
                )
            except InputError as error:
                raise FeederError(f"{gen}: {error}") from None
            yield Generator(gen, complex(p_mw), DG(bus, p_mw, control=control, name=_name(gen)))
        if beside_source:
            self.notes.append(
                f"A source holds the busbar of {listing(beside_source, 5)}, which so supplies "
                "only its P."
            )
        if moved:
            self.notes.append(
                f"A busbar's voltage is held at one of its buses, so {listing(moved, 5)} is moved "
                "there. That changes only the flows in the busbar's couplers."
            )


def _name(element: NetElement) -> str:
    return f"{element.table} {element.index}"


def _curve_unit(sgen: NetElement, rule: SgenRule, scaling: float) -> DG:
    """The unit for an sgen whose Q or P follows the voltage."""
    rating_mva, volt_var = _rating_and_shares(rule, max(abs(rule.p_mw), sgen.number("sn_mva", 0)))
    volt_watt = None
    if rule.p_curve and rule.p_mw:
        volt_watt = tuple((v_pu, p_mw / rule.p_mw) for v_pu, p_mw in rule.p_curve)
    is_cut = rule.p_mw > rating_mva
    is_limited = math.isfinite(rating_mva)
    return DG(
        sgen.reference("bus"),
        min(rule.p_mw, rating_mva) * scaling,
        rule.q_mvar * scaling,
        control=Control(
            volt_var=volt_var,
            volt_watt=volt_watt,
            has_p_priority=bool(volt_var) and rule.has_p_priority and math.isfinite(rule.most_mva),
            works_without_output=True,
        ),
        rating_mva=rating_mva * scaling if is_limited else None,
        size_mw=rule.p_mw * scaling if is_cut else None,
        name=_name(sgen),
    )


def _rating_and_shares(rule: SgenRule, full_mw: float) -> tuple[float, Curve | None]:
    """The rating in MVA, and the volt-var curve in shares of it.

    If the inverter never saturates, the rating has room for `full_mw` and the curve's most Q.
    """
    if rule.q_curve is None:
        return rule.most_mva, None
    if math.isfinite(rule.most_mva):
        rating = rule.most_mva / rule.base_mva
    else:
        most_q = max(abs(share) for _, share in rule.q_curve)
        rating = math.hypot(full_mw / rule.base_mva, most_q) or 1.0
    shares = trimmed(clipped(scaled(rule.q_curve, 1 / rating), -1.0, 1.0))
    return rule.most_mva if math.isfinite(rule.most_mva) else rating * rule.base_mva, shares
