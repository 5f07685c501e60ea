"""What to show of a result of `hosting_capacity`: the largest unit that each bus can take alone."""

import math
import statistics
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cached_property
from xml.etree.ElementTree import Element

from oidg.analysis.hosting.result import BusCapacity, HostingCapacity
from oidg.analysis.options import HOSTING
from oidg.report.columns import Columns, columns_of_rows
from oidg.report.description import Description, Line, TextTable
from oidg.report.figures import Plot, single_plot
from oidg.report.html.elements import figure, html_table, section
from oidg.report.html.inputs import input_sections
from oidg.report.kinds.violations import limits_in_words, violation_sections, violation_tables
from oidg.report.map.hosting import hosting_features, hosting_map
from oidg.report.map.section import map_section
from oidg.report.numbers import decimals_for, fixed, in_words

_CRITERIA = {
    "v_max": "upper voltage limit",
    "v_min": "lower voltage limit",
    "thermal": "rating",
    "v_change": "voltage change",
    "export": "export",
    "collapse": "voltage collapse",
    "none": "no limit",
}
#: The criteria that a study may leave unchecked, with the option that checks them.
_UNCHECKED = {
    "thermal": "ratings (--s-max)",
    "v_change": "voltage change (--max-v-change)",
    "export": "export (--max-export)",
}
#: A capacity below this would print as zero.
_PRINTS_AS_ZERO_MW = 5e-6
#: With more buses than this, the screen shows only the least and the greatest capacities.
_MOST_ROWS_ON_SCREEN = 35
#: How many of the least capacities it then shows, and how many of the greatest.
_ROWS_AT_EACH_END = 6


class HostingDescription(Description[HostingCapacity]):
    """Shows each bus's capacity, with the limit that sets it, and where and when that binds."""

    label = "Hosting capacity"

    @cached_property
    def _decimals(self) -> int:
        """All capacities get the same 3 to 5 decimals, which are chosen for their median."""
        finite = [bus.p_mw for bus in self.result.buses if math.isfinite(bus.p_mw)] or [1]
        return min(max(decimals_for(statistics.median(finite), 3), 3), 5)

    def _mw(self, p_mw: float | None) -> str:
        return fixed(p_mw, self._decimals)

    def headline(self) -> str:
        # The buses are listed twice, so that there are two ends even if there is only one bus.
        least, *_, most = sorted(self.result.buses * 2, key=lambda bus: bus.p_mw)
        share, is_load = self.result.settings.get("curtail"), self.result.is_load
        curtailed = "" if share is None else f", with {100 * share:g} % of its energy curtailed"
        if most.p_mw < _PRINTS_AS_ZERO_MW:
            what = "any new load" if is_load else "a unit"
            return (
                f"Bus {most.site} cannot take {what}."
                if least is most
                else f"No bus can take {what}."
            )
        if math.isinf(least.p_mw):
            where = f"at bus {most.site}" if least is most else "at any bus"
            return f"Nothing that was checked limits the size {where}."
        if least is most:
            of_load = " of new load" if is_load else ""
            return f"Bus {most.site} can take {self._mw(most.p_mw)} MW{of_load}{curtailed}."
        upper = "any size" if math.isinf(most.p_mw) else f"{self._mw(most.p_mw)} MW"
        return (
            f"One {'new load' if is_load else 'unit'} can have from {self._mw(least.p_mw)} MW at "
            f"bus {least.site} to {upper} at bus {most.site}{curtailed}."
        )

    def _criteria_at_weakest_bus(self) -> str:
        """A sentence on the size at which each criterion alone binds, at the weakest bus."""
        buses = self.result.buses
        weakest = min(range(len(buses)), key=lambda entry: buses[entry].p_mw)
        sizes = sorted(
            (mw[0], name) for name, mw in self.result.find_by_criterion([weakest]).items()
        )
        phrases = [
            f"{self._mw(mw)} MW by the {_CRITERIA[name]}" for mw, name in sizes if math.isfinite(mw)
        ]
        firm = "" if buses[weakest].firm_p_mw is None else ", without curtailment,"
        where = f"At bus {buses[weakest].site}{firm}"
        if not phrases:
            return f"{where} no criterion limits the size."
        return f"{where} each criterion alone would allow {in_words(phrases)}."

    def details(self) -> Iterator[str]:
        result = self.result
        if len(result.buses) > 2:
            median_mw = statistics.median(bus.p_mw for bus in result.buses)
            yield f"The median is {self._mw(median_mw)} MW."
        if (control := result.settings.get("control")) is not None:
            rating = f", and a rating of {control.rating_per_mw:.4f} MVA for each MW"
            yield f"The unit has the control {control}{rating * control.sets_q}."
            if any(math.isfinite(bus.p_mw) for bus in result.buses):
                yield "Its Q, and any curtailment, are those with which it reaches a limit."
        counts = Counter(bus.limit for bus in result.buses).most_common()
        shares = [f"{_CRITERIA[limit]} at {n} bus{'es' * (n > 1)}" for limit, n in counts]
        yield f"What sets it: {in_words(shares)}."
        yield self._criteria_at_weakest_bus()
        yield f"Not checked: {in_words([_UNCHECKED.get(name, name) for name in result.unchecked])}."
        if result.is_load:
            yield "Each figure is for one load alone, so they cannot be added together."
        else:
            yield (
                "Each figure is for one unit alone, so they cannot be added together. For several "
                "units, use oidg optimize --objective hosting."
            )
        if not (
            result.is_load
            or result.settings["profile"]
            or result.settings["light_load"] is not None
        ):
            yield (
                "This is at today's load. Less may fit at light load: give --light-load 0.3 or "
                "--profile."
            )
        if result.limits_by_step is not None:
            yield "--csv has the limit at each step, and --report has a heat map of those."
        if not result.is_exhaustive:
            yield (
                "To save time, each bus was examined closely only at the time steps and the tap "
                "steps that come near a limit, so a capacity can be too high. Before you build at "
                "a bus, study it alone with --candidates."
            )
        if count := sum(bus.uses_tolerance for bus in result.buses):
            where = f" at {count} of the buses" if len(result.buses) > 1 else ""
            yield f"The capacity uses a tolerance{where}. --csv has a column for that."
        yield from result.warnings
        yield from limits_in_words(result.applied_limits, result.excused)

    def _text_table(self, buses: Sequence[BusCapacity]) -> TextTable:
        has_steps = any(bus.step is not None for bus in buses)
        rows = [["Bus", "MW", "Set by", "Where", "When"]]
        rows += (
            [
                bus.site,
                self._mw(bus.p_mw),
                _CRITERIA[bus.limit],
                _place(bus),
                "" if bus.limit == "none" else bus.when.removeprefix("at ") or "today",
            ]
            for bus in buses
        )
        rows = [row[: 4 + has_steps] for row in rows]
        further = {"Firm MW": "firm_p_mw"} if buses[0].firm_p_mw is not None else {}
        if self.result.settings.get("control") is not None:
            further = {"Q Mvar": "q_mvar"}
            if any(bus.curtailed_mw for bus in self.result.buses):
                further["Curtailed MW"] = "curtailed_mw"
        cells = ([self._mw(getattr(bus, name)) for name in further.values()] for bus in buses)
        rows = [
            [*row[:2], *own, *row[2:]] for row, own in zip(rows, [further, *cells], strict=True)
        ]
        return TextTable(rows, text_columns=(0, *range(2 + len(further), len(rows[0]))))

    def _criteria_table(self) -> TextTable:
        """By bus, the MW at which each criterion alone would bind."""
        sizes = self.result.by_criterion
        rows = [["Bus", *(f"{_CRITERIA[name].capitalize()}, MW" for name in sizes)]]
        for entry, bus in enumerate(self.result.buses):
            rows.append([bus.site, *(self._mw(mw[entry]) for mw in sizes.values())])
        return TextTable(rows)

    def screen(self) -> Iterator[Line | TextTable]:
        yield from self.opening()
        buses = self.result.buses
        if len(buses) <= _MOST_ROWS_ON_SCREEN:
            yield self._text_table(buses)
        else:
            by_size = sorted(buses, key=lambda bus: bus.p_mw)
            yield self._text_table(by_size[:_ROWS_AT_EACH_END] + by_size[-_ROWS_AT_EACH_END:])
            yield Line(
                "These are the least and the greatest. --csv, --json and --report have all "
                f"{len(buses):,} buses."
            )
        yield from map(Line, self.details())

    def tables(self) -> dict[str, Columns]:
        rows = [
            {name: getattr(bus, name) for name in ("bus", "p_mw", "q_mvar", "limit", "at_bus")}
            | dict(zip(("at_from_bus", "at_to_bus"), bus.at_branch or (None, None), strict=True))
            | {
                "step": bus.step,
                "time": bus.time,
                "already_at_limit": bus.already_at_limit,
                "uses_tolerance": bus.uses_tolerance,
            }
            for bus in self.result.buses
        ]
        result, hosting = self.result, columns_of_rows(rows)
        if result.buses[0].firm_p_mw is not None:
            hosting["firm_p_mw"] = [bus.firm_p_mw for bus in result.buses]
        hosting |= {f"p_mw_{name}": mw.tolist() for name, mw in result.by_criterion.items()}
        if any(bus.phases for bus in result.buses):
            hosting["phases"] = [".".join(map(str, bus.phases or ())) for bus in result.buses]
        if result.settings.get("control") is not None:
            for name in ("rating_mva", "curtailed_mw"):
                hosting[name] = [getattr(bus, name) for bus in result.buses]
        tables = {"hosting": hosting}
        if result.limits_by_step is not None:
            steps = range(len(result.limits_by_step))
            by_bus = zip(result.buses, result.limits_by_step.T, strict=True)
            tables["hosting_by_step"] = {
                "step": list(steps),
                "time": list(map(result.settings["profile"].time_of, steps)),
                **{f"p_mw@{bus.site}": mw.tolist() for bus, mw in by_bus},
            }
        return tables | violation_tables(result.applied_limits, existing=result.excused)

    def features(self) -> tuple[Columns, Columns]:
        return hosting_features(self.result, self.tables()["hosting"])

    def plots(self) -> Iterator[Plot]:
        from oidg.report.plots.layout import diagram_inches

        yield single_plot("hosting", self.result, diagram_inches(self.result.feeder))
        if self.result.limits_by_step is not None:
            yield single_plot("hosting_by_step", self.result)

    def sections(self, command: Sequence[str] | None) -> Iterator[Element]:
        result, text_table = self.result, self._text_table(self.result.buses)
        diagram, *plots = self.plots()
        yield from map_section(hosting_map(result, _CRITERIA, _place), still=diagram)
        if plots:
            yield section("Figures", *map(figure, plots))
        yield section("By bus", html_table(text_table))
        yield section("Each criterion alone", html_table(self._criteria_table()))
        yield from violation_sections(existing=result.excused)
        yield from input_sections(result.feeder, "hosting", HOSTING, result.settings, command)


def _place(bus: BusCapacity) -> str:
    if bus.at_branch is not None:
        return "branch {}-{}".format(*bus.at_branch)
    return "" if bus.at_bus is None else f"bus {bus.at_bus}"
