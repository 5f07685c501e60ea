"""The rules that a plan's units must keep whatever the power flow does.

They are the penetration cap, the type and power factor, and one unit at most on each phase of a
bus.
"""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from typing import Any

from oidg.analysis.limits.constraints import Constraint
from oidg.model.dg import DG
from oidg.model.feeder import Feeder
from oidg.model.options import Settings
from oidg.model.penetration import PenetrationCap
from oidg.model.unit_kind import UnitKind
from oidg.model.unit_phases import phases_used

#: A fixed power factor is kept within this, so that sizes may be typed with a few digits.
_FIXED_PF_TOLERANCE = 1e-3
_KIND_KEYS = [field.name for field in fields(UnitKind)]


@dataclass(frozen=True)
class UnitRules:
    """The penetration cap, and the kind of unit that a plan may have.

    `kind` is None for a plan whose type was not stated, so that any power factor will do.
    """

    cap: PenetrationCap
    kind: UnitKind | None

    @classmethod
    def of_kind(cls, feeder: Feeder, kind: UnitKind, penetration: float) -> "UnitRules":
        """The rules for this kind of unit. `penetration` is a share of the load, or inf."""
        return cls(PenetrationCap.of(feeder, penetration, kind), kind)

    @classmethod
    def of_plan(
        cls, feeder: Feeder, dgs: tuple[DG, ...], penetration: float, settings: Settings
    ) -> "UnitRules":
        """The rules for a given plan. Only what the settings say of its kind is checked.

        If they say nothing, the cap is that of type 1 unless a unit has some Q.
        """
        stated = {key: settings[key] for key in _KIND_KEYS}
        if all(value is None for value in stated.values()):
            likely = UnitKind.of(4 if any(dg.q_mvar for dg in dgs) else 1, None, None, None)
            return cls(PenetrationCap.of(feeder, penetration, likely), None)
        kind = replace(UnitKind.of(**stated), pf_min=stated["pf_min"], pf_max=stated["pf_max"])
        return cls.of_kind(feeder, kind, penetration)

    def settings(self) -> dict[str, Any]:
        """The options that state these rules, in the form in which they were understood."""
        of_kind = self.kind.settings() if self.kind else dict.fromkeys(_KIND_KEYS)
        is_capped = math.isfinite(self.cap.fraction)
        return of_kind | {"penetration": self.cap.fraction if is_capped else None}

    def constraints(self, feeder: Feeder, dgs: tuple[DG, ...]) -> Iterator[Constraint]:
        """The plan's value for each rule that it violates, or that may bind it."""
        if dgs and math.isfinite(self.cap.total):
            total = sum(dg.s_mva for dg in dgs)
            yield Constraint(
                kind="penetration", value=total, limit=self.cap.total, unit=self.cap.unit
            )
        for dg in dgs:
            if dg.p_mw < 0:
                yield Constraint(
                    kind="size", value=dg.p_mw, limit=0.0, unit="MW", bus=dg.bus, is_upper=False
                )
            if self.kind is not None and dg.s_mva and not (dg.control and dg.control.sets_q):
                yield from _power_factor_constraints(self.kind, dg)
        on_phase = Counter((dg.bus, phase) for dg in dgs for phase in phases_used(feeder, dg))
        # The greatest count of each bus comes last, and is the one that stays.
        counts = {bus: count for (bus, _), count in reversed(on_phase.most_common())}
        for row, count in ((feeder.bus_index(bus), count) for bus, count in counts.items()):
            allowed, bus = int(feeder.parent_index[row] >= 0), feeder.buses.label[row]
            if count > allowed:
                yield Constraint(kind="site", value=count, limit=allowed, bus=bus)


def _power_factor_constraints(kind: UnitKind, dg: DG) -> Iterator[Constraint]:
    for limit, is_upper in ((kind.pf_min, False), (kind.pf_max, True)):
        if limit is not None:
            yield Constraint(kind="pf", value=dg.pf, limit=limit, bus=dg.bus, is_upper=is_upper)
    if kind.pf != "optimal" and abs(dg.pf - kind.pf) > _FIXED_PF_TOLERANCE:
        yield Constraint(
            kind="pf", value=dg.pf, limit=kind.pf, bus=dg.bus, is_upper=dg.pf > kind.pf
        )
    must_absorb = kind.dg_type == 3
    if kind.pf != 1 and (dg.q_mvar > 0 if must_absorb else dg.q_mvar < 0):
        yield Constraint(
            kind="reactive",
            value=dg.q_mvar,
            limit=0.0,
            unit="Mvar",
            bus=dg.bus,
            is_upper=must_absorb,
        )
