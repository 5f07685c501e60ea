"""Read a PV system or storage under an InvControl, as a unit with a volt-var or volt-watt curve.

The engine's rules are in its InvControl.pas. It sets Q to the curve's value times a base. That is
kvarMax, or kvarMaxAbs to absorb, with RefReactivePower=VARMAX. With VARAVAL, it is what the kVA
leave beside the present P. It limits P to the volt-watt curve's value times another base, which
VoltWattYAxis chooses.
"""

import math
from functools import lru_cache
from typing import Any, TypeAlias

from oidg.io.control_curves import scaled, value_at
from oidg.io.messages import NotRunError
from oidg.io.opendss import curves
from oidg.io.opendss.controlled import POWER_SHARE, ControlledUnit, Terminals
from oidg.io.opendss.kinds import VOLT_VAR, VOLT_VAR_AND_WATT, VOLT_WATT
from oidg.model.dg import DG
from oidg.model.inverter_control import Control, Curve

#: An InvControl or one of its units, as `engine.inverters` reports it.
Settings: TypeAlias = dict[str, Any]

#: Above this voltage in pu, the engine by default turns a unit into an impedance. What a volt-watt
#: curve asks for beyond it is not compared.
_HIGHEST_PU = 1.1
_LESS_Q = "OpenDSS changes Q with P, and oidg does not"
_EQUAL_POWERS = (
    "is run with equal power on each phase. With Balanced=yes, OpenDSS gives them equal currents "
    "instead, which differs where the voltages are unbalanced"
)


def check_is_run(control: Settings) -> None:
    """Raise if oidg cannot run this control on any unit."""
    if control["mode"] not in (VOLT_VAR, VOLT_WATT, VOLT_VAR_AND_WATT):
        raise NotRunError("oidg runs only InvControl's modes VOLTVAR, VOLTWATT and VV_VW")
    if control["voltage_curvex_ref"] != "RATED":
        raise NotRunError("it acts on an average of earlier voltages (Voltage_CurveX_Ref)")
    if control["rateofchangemode"] != "INACTIVE":
        raise NotRunError("it depends on the step before (RateOfChangeMode)")
    if control["hysteresis_offset"] and control["mode"] != VOLT_WATT:
        raise NotRunError("it depends on the step before (Hysteresis_Offset)")


def has_effect(control: Settings, unit: Settings) -> bool:
    """Whether the control can change the unit's power. Volt-watt leaves idle storage alone."""
    return bool(control["mode"] != VOLT_WATT or _follows_volt_watt(control, unit))


def inverter_unit(
    control: Settings, unit: Settings, terminals: Terminals, own_kv: float
) -> ControlledUnit:
    """Return the unit, whose curves take `own_kv` across each of its connections as 1 pu."""
    if unit["model"] != 1 or unit["controlmode"]:
        raise NotRunError("the unit is not of constant power (its Model or ControlMode)")
    rating_mva, p_mw = unit["kva"] / 1000, unit["available_kw"] / 1000
    if not rating_mva > 0:
        raise NotRunError("the unit has no kVA")
    fields: dict[str, Any] = {"works_without_output": not unit["varfollowinverter"]}
    q_mvar, size_mw = 0.0, unit["size_kw"] / 1000
    if control["mode"] != VOLT_WATT:
        fields |= _volt_var_fields(control, unit)
    else:
        q_mvar = max(-rating_mva, min(unit["kvar"] / 1000, rating_mva))
        p_mw = min(p_mw, math.sqrt(rating_mva**2 - q_mvar**2))
    if _follows_volt_watt(control, unit):
        fields["volt_watt"], size_mw = _volt_watt(control, unit)
    details = {"q_mvar": q_mvar, "rating_mva": rating_mva, "size_mw": size_mw}
    dg = terminals.as_dg(p_mw, _shared_control(**fields), **details)
    difference = _difference_if_curtailed(dg, unit)
    if difference and _limit_mw(dg, unit["sensed_pu"]) < p_mw - POWER_SHARE * rating_mva:
        raise NotRunError(f"volt-watt curtails the unit in the base case. {difference}")
    _check_solved_power(dg, control, unit["sensed_pu"], terminals.s_mva)
    caveats = [f"is exact only until volt-watt curtails a unit. Then {difference}"] * bool(
        difference
    )
    caveats += [_EQUAL_POWERS] * bool(unit["balanced"] and len(terminals.pairs) == 3)
    return ControlledUnit(dg, own_kv, tuple(caveats))


#: Thousands of units can have equal controls. They then share one object.
_shared_control = lru_cache(maxsize=1024)(Control)


def _follows_volt_watt(control: Settings, unit: Settings) -> bool:
    is_charging = unit["available_kw"] < 0
    is_limited = not unit["is_idling"] and (not is_charging or bool(control["voltwattch_curve"]))
    return control["mode"] != VOLT_VAR and is_limited


@lru_cache(maxsize=1024)
def _curve(points: Curve, name: str) -> Curve:
    if not curves.falls_steadily(points):
        raise NotRunError(f"its {name} is missing, jumps, or rises with the voltage")
    return curves.limited(curves.extended(points), -1.0, 1.0)


@lru_cache(maxsize=1024)
def _of_rating(curve: Curve, supplying: float, absorbing: float) -> Curve:
    return curves.limited(scaled(curve, supplying, absorbing), -1.0, 1.0)


def _volt_var_fields(control: Settings, unit: Settings) -> dict[str, Any]:
    """The arguments of `Control` that set Q."""
    if unit["%pminnovars"] > 0 or unit["%pminkvarmax"] > 0:
        raise NotRunError("the unit limits Q at low output (%PMinNoVars or %PMinkvarMax)")
    curve = _curve(control["vvc_curve1"], "VVC_Curve1")
    supplying, absorbing = (
        round(unit[name] / unit["kva"], curves.DIGITS) for name in ("kvarmax", "kvarmaxabs")
    )
    if control["refreactivepower"] == "VARAVAL":
        if curve[0][1] > supplying or -curve[-1][1] > absorbing:
            raise NotRunError(
                "the unit's kvarMax or kvarMaxAbs cuts off a curve of the available vars. Consider "
                "RefReactivePower=VARMAX"
            )
        return {"volt_var": curve, "q_of_spare_rating": True}
    curve = _of_rating(curve, supplying, absorbing)
    has_p_priority = bool(unit["wattpriority"] or unit["is_idling"])
    p_share = unit["available_kw"] / unit["kva"]
    if p_share < 0 and not has_p_priority and _can_exceed_rating(curve, p_share):
        raise NotRunError("Q would cut the charging of storage. Consider WattPriority=yes")
    return {"volt_var": curve, "has_p_priority": has_p_priority}


def _can_exceed_rating(volt_var: Curve, p_share: float) -> bool:
    return math.hypot(p_share, max(volt_var[0][1], -volt_var[-1][1])) > 1


def _volt_watt(control: Settings, unit: Settings) -> tuple[Curve, float]:
    """The volt-watt curve, and the MW of which it gives shares."""
    if unit["available_kw"] < 0:
        raise NotRunError("it limits the charging of storage (VoltWattCH_Curve)")
    curve = _curve(control["voltwatt_curve"], "VoltWatt_Curve")
    if value_at(curve, _HIGHEST_PU) < -POWER_SHARE:
        raise NotRunError(
            "its VoltWatt_Curve makes the unit draw power. OpenDSS extends a curve's last segment, "
            "so end it with a flat one"
        )
    sizes_kw = {
        "PMPPPU": unit["size_kw"],
        "PCTPMPPPU": unit["size_kw"] * unit["percentage"] / 100,
        "KVARATINGPU": unit["kva"],
    }
    if (axis := control["voltwattyaxis"]) not in sizes_kw:
        raise NotRunError(f"its curve gives shares of the available power (VoltWattYAxis={axis})")
    if control["mode"] == VOLT_WATT and unit["pfpriority"] and _has_q(unit):
        raise NotRunError("the unit gives up P to keep its power factor (PFPriority)")
    return _of_size(curve), sizes_kw[axis] / 1000


@lru_cache(maxsize=1024)
def _of_size(curve: Curve) -> Curve:
    return curves.limited(curve, 0.0, 1.0)


def _has_q(unit: Settings) -> bool:
    """Whether the unit's own settings give it a Q, at least while it has output."""
    return bool(unit["kvar"] if unit["states_kvar"] else abs(unit["pf"]) != 1)


def _difference_if_curtailed(dg: DG, unit: Settings) -> str:
    """How oidg's Q differs from the engine's while volt-watt curtails the unit, if it does."""
    control = dg.control
    if control is None or control.volt_watt is None or control.volt_var is not None:
        return ""
    is_q_fixed = unit["states_kvar"] and not unit["wattpriority"]
    return _LESS_Q if _has_q(unit) and not is_q_fixed else ""


def _limit_mw(dg: DG, v_pu: float) -> float:
    curve = dg.control and dg.control.volt_watt
    return dg.full_mw * value_at(curve, v_pu) if curve else math.inf


def _q_mvar(dg: DG, v_pu: float, p_mw: float) -> float:
    """The Q that the unit's control sets at this voltage, while it supplies `p_mw`."""
    control = dg.control
    if control is None or control.volt_var is None:
        return dg.q_mvar
    if not (dg.p_mw or control.works_without_output):
        return 0.0
    spare_mvar = math.sqrt(max(dg.rated_mva**2 - p_mw**2, 0))
    base_mvar = spare_mvar if control.q_of_spare_rating else dg.rated_mva
    q_mvar = base_mvar * value_at(control.volt_var, v_pu)
    return max(-spare_mvar, min(q_mvar, spare_mvar)) if control.has_p_priority else q_mvar


def _check_solved_power(dg: DG, control: Settings, v_pu: float, s_mva: complex) -> None:
    """Raise unless the engine's power at `v_pu` is what oidg's rules give for the unit.

    The engine stops as soon as it is within the InvControl's tolerances, so those are allowed.
    """
    # Both curves fall, so the higher voltage gives the least power.
    ends_pu = v_pu + control["voltagechangetolerance"], v_pu - control["voltagechangetolerance"]
    p_slack = q_slack = POWER_SHARE * dg.rated_mva
    if control["mode"] != VOLT_WATT:
        q_slack += control["varchangetolerance"] * dg.rated_mva
    if control["mode"] != VOLT_VAR:
        p_slack += control["activepchangetolerance"] * dg.full_mw
    fitting_mw = math.sqrt(max(dg.rated_mva**2 - s_mva.imag**2, 0))
    least_mw, most_mw = (min(dg.p_mw, fitting_mw, _limit_mw(dg, end)) for end in ends_pu)
    allowed_mw = [min(dg.p_mw, _limit_mw(dg, end)) for end in ends_pu]
    least_mvar, *_, most_mvar = sorted(_q_mvar(dg, v, p) for v in ends_pu for p in allowed_mw)
    if not (
        least_mw - p_slack <= s_mva.real <= most_mw + p_slack
        and least_mvar - q_slack <= s_mva.imag <= most_mvar + q_slack
    ):
        raise NotRunError(
            "in OpenDSS's solution the unit's power is not on its curve. Check the unit's kV, and "
            "that its voltage is within its vminpu and vmaxpu"
        )
