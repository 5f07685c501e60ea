"""Lines, transformers and bus couplers as π sections.

The equations are those of pandapower's documentation, under "Datastructure and Elements".
"""

import cmath
import math
from collections.abc import Iterable
from dataclasses import dataclass

from oidg.io.pandapower.elements import Net, NetElement
from oidg.model.errors import FeederError
from oidg.model.tables import Branches

#: `runpp` splits the impedance of a switch in this ratio of R to X.
_SWITCH_R_TO_X = 2.0


@dataclass
class Section:
    """One branch in per unit: an ideal transformer at `start`, then a π section."""

    start: int
    end: int
    series: complex
    shunt: complex = 0j
    tap: float = 1.0
    shift_deg: float = 0.0
    rating_mva: float = math.inf
    closed: bool = True
    #: The bus at which an open section is still connected.
    live_end: int | None = None
    #: The buses at which it can be opened.
    switched_at: frozenset[int] = frozenset()
    #: These two hold the value at the start and at the end, with the meaning of `Branches`.
    rated_v_pu: tuple[float, float] = (0.0, 0.0)
    max_loading: tuple[float, float] = (1.0, 1.0)

    def limit_current(self, ends: Iterable[int], limit_ka: float, bus_kv: dict[int, float]) -> None:
        """Limit the current at the buses `ends` to `limit_ka`, the rating of a switch there."""
        start_kv = bus_kv[self.start]
        if self.rating_mva == math.inf:
            self.rating_mva = math.sqrt(3) * start_kv * limit_ka
            self.rated_v_pu = (1.0, start_kv / bus_kv[self.end])
        shares = list(self.max_loading)
        for bus in ends:
            side = int(bus == self.end)
            limit_mva = math.sqrt(3) * bus_kv[bus] * limit_ka * (self.rated_v_pu[side] or 1.0)
            shares[side] = min(shares[side], limit_mva / self.rating_mva)
        self.max_loading = shares[0], shares[1]

    @property
    def is_coupler(self) -> bool:
        """Whether it is an ideal connection, which makes its two buses electrically one."""
        return self.series == 0 and self.shunt == 0 and not self.transforms

    @property
    def transforms(self) -> bool:
        """Whether it has a ratio or a phase shift."""
        return self.tap != 1 or self.shift_deg != 0

    def admittance_from(self, bus: int) -> complex:
        """Return the admittance in pu that is seen from `bus` while the other end is open."""
        half = self.shunt / 2
        admittance = half + half / (1 + half * self.series)
        return admittance / self.tap**2 if bus == self.start else admittance


def as_branches(sections: list[Section]) -> Branches:
    """The sections as a branch table."""
    return Branches(
        from_bus=[section.start for section in sections],
        to_bus=[section.end for section in sections],
        r_pu=[section.series.real for section in sections],
        x_pu=[section.series.imag for section in sections],
        g_pu=[section.shunt.real for section in sections],
        b_pu=[section.shunt.imag for section in sections],
        tap=[section.tap for section in sections],
        shift_deg=[section.shift_deg for section in sections],
        rating_mva=[section.rating_mva for section in sections],
        in_service=[section.closed for section in sections],
        rated_v_from_pu=[section.rated_v_pu[0] for section in sections],
        rated_v_to_pu=[section.rated_v_pu[1] for section in sections],
        max_loading_from=[section.max_loading[0] for section in sections],
        max_loading_to=[section.max_loading[1] for section in sections],
        is_live_from=[section.live_end == section.start for section in sections],
        is_live_to=[section.live_end == section.end for section in sections],
        has_switch_from=[section.start in section.switched_at for section in sections],
        has_switch_to=[section.end in section.switched_at for section in sections],
    )


def bus_of(element: NetElement, column: str, bus_kv: dict[int, float]) -> int:
    """The bus that an element names, checked to exist."""
    bus = element.reference(column)
    if bus not in bus_kv:
        raise FeederError(f"{column} of {element} is {bus}, which is not in the bus table.")
    return bus


def line_section(line: NetElement, net: Net, bus_kv: dict[int, float]) -> Section:
    """Return the section of a line. It stands for all of its `parallel` equal circuits."""
    start, end = bus_of(line, "from_bus", bus_kv), bus_of(line, "to_bus", bus_kv)
    base_ohm = bus_kv[start] ** 2 / net.setting("sn_mva")
    length_km, count = line.number("length_km"), line.positive("parallel", 1)
    ohm_per_km = complex(line.number("r_ohm_per_km"), line.number("x_ohm_per_km"))
    siemens_per_km = complex(
        line.number("g_us_per_km", 0) * 1e-6,
        math.tau * net.setting("f_hz") * line.number("c_nf_per_km") * 1e-9,
    )
    rating_ka = line.number("max_i_ka", 0) * line.number("df", 1) * count
    return Section(
        start,
        end,
        series=ohm_per_km * length_km / count / base_ohm,
        shunt=siemens_per_km * length_km * count * base_ohm,
        rating_mva=math.sqrt(3) * bus_kv[start] * rating_ka or math.inf,
        rated_v_pu=(1.0, bus_kv[start] / bus_kv[end]) if rating_ka else (0.0, 0.0),
        max_loading=_max_loading(line),
    )


def switch_section(switch: NetElement, net: Net, bus_kv: dict[int, float]) -> Section:
    """A switch between two buses."""
    start, end = bus_of(switch, "bus", bus_kv), bus_of(switch, "element", bus_kv)
    closed = bool(switch.number("closed"))
    if closed and bus_kv[start] != bus_kv[end]:
        raise FeederError(f"{switch} joins buses of different vn_kv. Open it, or correct them.")
    z_pu = max(switch.number("z_ohm", 0), 0) * net.setting("sn_mva") / bus_kv[start] ** 2
    return Section(start, end, cmath.rect(z_pu, math.atan2(1, _SWITCH_R_TO_X)), closed=closed)


def transformer_section(trafo: NetElement, net: Net, bus_kv: dict[int, float]) -> Section:
    """A two-winding transformer at its present tap."""
    start, end = bus_of(trafo, "hv_bus", bus_kv), bus_of(trafo, "lv_bus", bus_kv)
    winding_kv, shift_deg = _tapped_windings(trafo)
    rated_mva, count = trafo.positive("sn_mva"), trafo.positive("parallel", 1)
    vk, vkr = trafo.number("vk_percent") / 100, trafo.number("vkr_percent") / 100
    if not 0 <= vkr <= abs(vk):
        raise FeederError(f"vkr_percent of {trafo} must lie between 0 and its vk_percent.")
    iron, no_load = trafo.number("pfe_kw") / 1000 / rated_mva, trafo.number("i0_percent") / 100
    series = complex(vkr, math.copysign(math.sqrt(vk**2 - vkr**2), vk))
    shunt = complex(iron, -math.sqrt(max(no_load**2 - iron**2, 0)))
    if shunt and net.power_flow_options.get("trafo_model") != "pi":
        # Convert the T model, with the magnetising branch in the middle, to its equivalent π.
        star = 1 + series * shunt / 4
        series, shunt = series * star, shunt / star
    to_net_base = (
        (winding_kv["lv"] / bus_kv[end]) ** 2 * net.setting("sn_mva") / (rated_mva * count)
    )
    return Section(
        start,
        end,
        # Without copper loss, the equivalent π can have a very slightly negative resistance.
        series=complex(max(series.real, 0), series.imag) * to_net_base,
        shunt=shunt / to_net_base,
        tap=(winding_kv["hv"] / bus_kv[start]) / (winding_kv["lv"] / bus_kv[end]),
        shift_deg=shift_deg,
        rating_mva=rated_mva * count * trafo.positive("df", 1),
        rated_v_pu=(0.0, 0.0)
        if net.power_flow_options.get("trafo_loading") == "power"
        else (trafo.positive("vn_hv_kv") / bus_kv[start], trafo.positive("vn_lv_kv") / bus_kv[end]),
        max_loading=_max_loading(trafo),
    )


def _max_loading(branch: NetElement) -> tuple[float, float]:
    """Return the allowed loading at each end as a share. In pandapower, 0 means not given."""
    percent = branch.number("max_loading_percent", 0)
    return (percent / 100,) * 2 if percent > 0 else (1.0, 1.0)


def _tapped_windings(trafo: NetElement) -> tuple[dict[str, float], float]:
    """The voltage of each winding in kV, and the phase shift, after both tap changers."""
    winding_kv = {"hv": trafo.positive("vn_hv_kv"), "lv": trafo.positive("vn_lv_kv")}
    shift_deg = trafo.number("shift_degree", 0)
    for tap in ("tap", "tap2"):
        side, kind = trafo.text(f"{tap}_side"), trafo.text(f"{tap}_changer_type")
        if f"{tap}_changer_type" not in trafo.values and f"{tap}_phase_shifter" in trafo.values:
            # Before pandapower 3. With neither column, `runpp` ignores the tap.
            kind = "Ideal" if trafo.number(f"{tap}_phase_shifter", 0) else "Ratio"
        steps = trafo.number(f"{tap}_pos", math.nan) - trafo.number(f"{tap}_neutral", math.nan)
        if side not in winding_kv or math.isnan(steps):
            continue
        rise = steps * trafo.number(f"{tap}_step_percent", 0) / 100
        step_deg = trafo.number(f"{tap}_step_degree", 0)
        if not -1 < rise < 1:
            raise FeederError(f"{tap}_pos of {trafo} changes its voltage by {rise:.0%}.")
        direction = 1 if side == "hv" else -1
        if kind == "Ideal":
            shift_deg += direction * (steps * step_deg or 2 * math.degrees(math.asin(rise / 2)))
        elif kind in ("Ratio", "Symmetrical"):
            factor = 1 + cmath.rect(rise, math.radians(step_deg))
            winding_kv[side] *= abs(factor)
            shift_deg += direction * math.degrees(cmath.phase(factor))
    return winding_kv, shift_deg
