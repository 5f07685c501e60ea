"""What to show of a result of `hosting_capacity`: the largest unit that each bus can take alone."""

import math
import statistics
from collections import Counter
from collections.abc import Iterator, Sequence
from xml.etree.ElementTree import Element

from oidg.analysis.hosting.capacity import BusCapacity, HostingCapacity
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
#: With more buses than this, the screen shows only the least and the greatest capacities.
_MOST_ROWS_ON_SCREEN = 35
#: How many of the least capacities it then shows, and how many of the greatest.
_ROWS_AT_EACH_END = 6


class HostingDescription(Description[HostingCapacity]):
    """Shows each bus's capacity, with the limit that sets it, and where and when that binds."""

    label = "Hosting capacity"

    def _mw(self, p_mw: float) -> str:
        """Format a capacity in MW. All get the same 3 to 5 decimals, chosen for their median."""
        finite = [bus.p_mw for bus in self.result.buses if math.isfinite(bus.p_mw)] or [1]
        return fixed(p_mw, min(max(decimals_for(statistics.median(finite), 3), 3), 5))

    def headline(self) -> str:
        # The buses are listed twice, so that there are two ends even if there is only one bus.
        least, *_, most = sorted(self.result.buses * 2, key=lambda bus: bus.p_mw)
        if least is most:
            return f"Bus {most.bus} can take {self._mw(most.p_mw)} MW."
        return (
            f"One unit can have from {self._mw(least.p_mw)} MW at bus {least.bus} to "
            f"{self._mw(most.p_mw)} MW at bus {most.bus}."
        )

    def details(self) -> Iterator[str]:
        result = self.result
        if len(result.buses) > 2:
            median_mw = statistics.median(bus.p_mw for bus in result.buses)
            yield f"The median is {self._mw(median_mw)} MW."
        counts = Counter(bus.limit for bus in result.buses).most_common()
        shares = [f"{_CRITERIA[limit]} at {n} bus{'es' * (n > 1)}" for limit, n in counts]
        yield f"What sets it: {in_words(shares)}."
        yield (
            "Each figure is for one unit alone, so they do not add up. For several together, use "
            "oidg optimize --objective hosting."
        )
        if result.settings["profile"] is None and result.settings["light_load"] is None:
            yield (
                "This is at today's load. Less may fit at light load: give --light-load 0.3 or "
                "--profile."
            )
        if not result.is_exhaustive:
            yield (
                "To save time, each bus was examined closely only at the time steps and the tap "
                "steps that come near a limit. With few --candidates, all are."
            )
        if not result.blocked and (count := sum(bus.already_at_limit for bus in result.buses)):
            yield (
                f"At {count} of these buses the unit uses a tolerance, at a place that is at or "
                "beyond its limit already. --csv marks them as already_at_limit."
            )
        yield from result.warnings
        yield from limits_in_words(result.applied_limits, result.excused)

    def _text_table(self, buses: Sequence[BusCapacity]) -> TextTable:
        has_steps = any(bus.step is not None for bus in buses)
        decimals = len(self._mw(0).partition(".")[2])
        rows = [["Bus", "MW", "Set by", "Where", "When"]]
        rows += (
            [
                str(bus.bus),
                fixed(bus.p_mw, decimals),
                _CRITERIA[bus.limit],
                _place(bus),
                bus.when.removeprefix("at ") or "today",
            ]
            for bus in buses
        )
        return TextTable([row[: 4 + has_steps] for row in rows], text_columns=(0, 2, 3, 4))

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
            | {"step": bus.step, "time": bus.time, "already_at_limit": bus.already_at_limit}
            for bus in self.result.buses
        ]
        return {"hosting": columns_of_rows(rows)} | violation_tables(
            self.result.applied_limits, existing=self.result.excused
        )

    def features(self) -> tuple[Columns, Columns]:
        return hosting_features(self.result, self.tables()["hosting"])

    def plots(self) -> list[Plot]:
        from oidg.report.plots.layout import diagram_inches

        return [single_plot("hosting", self.result, diagram_inches(self.result.feeder))]

    def sections(self, command: Sequence[str] | None) -> Iterator[Element]:
        result, text_table = self.result, self._text_table(self.result.buses)
        diagram, *plots = self.plots()
        yield from map_section(hosting_map(result, _CRITERIA, _place), still=diagram)
        if plots:
            yield section("Figures", *map(figure, plots))
        yield section("By bus", html_table(text_table))
        yield from violation_sections(existing=result.excused)
        yield from input_sections(result.feeder, "hosting", HOSTING, result.settings, command)


def _place(bus: BusCapacity) -> str:
    if bus.at_branch is not None:
        return "branch {}-{}".format(*bus.at_branch)
    return "" if bus.at_bus is None else f"bus {bus.at_bus}"
