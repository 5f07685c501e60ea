"""What to show of a result of `loadability`, and of a PV curve on its own.

A PV curve is the voltage against the load factor. It ends at its nose, where the voltage collapses,
and λmax is the load factor there.
"""

import math
from collections.abc import Iterator, Sequence
from xml.etree.ElementTree import Element

from oidg.analysis.evaluation.loadability import Loadability
from oidg.analysis.flows.pv_curve import PVCurve
from oidg.model.documents import fields_of
from oidg.report.columns import Columns, columns_of_rows
from oidg.report.description import Description, Line, TextTable
from oidg.report.figures import PV_HEIGHT, Plot, single_plot
from oidg.report.html.elements import figure, html_table, section
from oidg.report.html.inputs import feeder_facts
from oidg.report.kinds.plan.words import plan_in_words
from oidg.report.kinds.violations import limits_in_words, violation_sections, violation_tables
from oidg.report.numbers import decimals_for, fixed, significant
from oidg.solvers.interface import DEFAULT_TOLERANCE

#: About this many points of the PV curve are listed in its table.
_CURVE_ROWS = 8


class CurveDescription(Description[PVCurve]):
    """A PV curve has a plot, but no report and no tables."""

    def plots(self) -> list[Plot]:
        return [single_plot("pv_curves", self.result, PV_HEIGHT)]


class LoadabilityDescription(Description[Loadability]):
    """Shows λmax, the first limit, the weakest buses, the best sites and the PV curve."""

    label = "Loadability"

    @property
    def is_good(self) -> bool:
        return self.result.lambda_max >= 1

    def headline(self) -> str:
        result = self.result
        nose = fixed(result.lambda_max, 6)
        if math.isinf(result.lambda_max) and result.nose_warnings:
            return f"With {plan_in_words(result.dgs)}, the PV curve has no nose."
        if result.tol > DEFAULT_TOLERANCE:
            nose = fixed(result.lambda_max, decimals_for(result.tol, 2))
            nose += f", to within {result.tol:g},"
        return f"λmax is {nose} with {plan_in_words(result.dgs)}."

    def details(self) -> Iterator[str]:
        first = self.result.first_limit
        if not self.is_good:
            yield "The feeder cannot carry today's load."
        if first.load_factor is None:
            yield f"No load up to today's keeps the limits. The worst is the {first}."
            if not self.result.excused:
                yield "--rules utility accepts the violations that exist without new DG."
        else:
            yield f"First limit: {first}, at load factor {fixed(first.load_factor, 4)}."
        if self.result.weakest_node is not None and self.result.feeder.circuit:
            yield f"The lowest load at the nose is at node {self.result.weakest_node}."
        yield from self.result.nose_warnings
        if self.result.feeder.has_acting_controls:
            held = "controls" if self.result.feeder.has_acting_capacitors else "regulators"
            yield f"λmax and the PV curve hold the {held} where they settle at today's load."
        yield from limits_in_words(self.result.applied_limits, self.result.excused)
        if self.result.curve is None and not self.result.nose_warnings:
            yield "A feeder that never collapses has no PV curve."

    def screen(self) -> Iterator[Line | TextTable]:
        yield from super().screen()
        yield from self._text_tables()

    def _text_tables(self) -> Iterator[TextTable]:
        """Tables of the weakest buses, the best sites, and some points of the PV curve."""
        result, curve = self.result, self.result.curve
        if curve is None:
            return
        weakest = [[str(bus.bus), fixed(bus.v_nose_pu, 4)] for bus in result.weakest_buses]
        yield TextTable([["Weakest bus", "Voltage at the nose, pu"], *weakest])
        sites = [
            [str(site.bus), significant(site.lambda_per_mw), significant(site.lambda_per_mvar)]
            for site in result.best_sites
        ]
        yield TextTable([["Best site", "λmax per MW", "λmax per Mvar"], *sites])
        v_pu = curve.v_pu[:, result.feeder.bus_index(curve.weakest_bus)]
        stride = max(len(v_pu) // _CURVE_ROWS, 1)
        shown = range((len(v_pu) - 1) % stride, len(v_pu), stride)
        points = [
            [fixed(curve.load_factor[k], 4), significant(curve.load_mw[k]), fixed(v_pu[k], 4)]
            for k in shown
        ]
        yield TextTable(
            [["Load factor", "Load, MW", f"Voltage at bus {curve.weakest_bus}, pu"], *points]
        )

    def tables(self) -> dict[str, Columns]:
        names = ("weakest_buses", "best_sites")
        tables = {n: columns_of_rows(list(map(fields_of, getattr(self.result, n)))) for n in names}
        return tables | violation_tables(self.result.applied_limits, existing=self.result.excused)

    def plots(self) -> list[Plot]:
        return CurveDescription(self.result.curve).plots() if self.result.curve else []

    def sections(self, command: Sequence[str] | None) -> Iterator[Element]:
        if self.result.curve:
            text_tables = map(html_table, self._text_tables())
            yield section("Towards the collapse", *map(figure, self.plots()), *text_tables)
        yield from violation_sections(existing=self.result.excused)
        yield section("The feeder", *feeder_facts(self.result.feeder))
