"""What to show of a plan: a result of `evaluate`, `optimize` or `reconfigure`.

A plan is a set of new units, a change of the switches, or both. Its result compares the feeder's
state before and after the plan. The classes here choose and order what is shown. The sentences come
from `words`, the short tables from `text_tables`, the CSV tables from `columns`, and the HTML
sections from `page`.
"""

from collections.abc import Iterator, Sequence
from typing import TypeVar
from xml.etree.ElementTree import Element

from oidg.analysis.evaluation.result import Evaluation
from oidg.analysis.options import EVALUATE
from oidg.planning.options import OPTIMIZE, RECONFIGURE
from oidg.planning.problem.objectives import objective_for
from oidg.planning.results import OptimizationResult, Reconfiguration, SearchResult
from oidg.report.columns import Columns
from oidg.report.description import Description, Line, TextTable
from oidg.report.figures import HEIGHT, PV_HEIGHT, Plot, single_plot
from oidg.report.html.elements import figure, html_table, section
from oidg.report.html.inputs import input_sections
from oidg.report.kinds.plan import words
from oidg.report.kinds.plan.columns import (
    branch_columns,
    bus_columns,
    node_columns,
    violations_by_status,
)
from oidg.report.kinds.plan.page import appendix, plan_sections
from oidg.report.kinds.plan.text_tables import (
    alone_table,
    before_and_after_table,
    control_tables,
    phase_tables,
    units_table,
)
from oidg.report.kinds.series import SeriesDescription, step_columns
from oidg.report.kinds.units import solved_units_table, unit_energy_table, unit_tables
from oidg.report.kinds.violations import limits_in_words, violation_tables, violations_in_words
from oidg.report.map.plan import plan_map
from oidg.report.map.section import map_section
from oidg.report.numbers import counted, valued
from oidg.solvers import solver_for

_Plan = TypeVar("_Plan", bound=Evaluation)
#: The height, in inches, of the convergence plot of an infeasible search, which holds only a
#: message.
_HEIGHT_OF_A_REMARK = 1.2
#: With more controls than this, the screen has a sentence on them. The report has their tables.
_MOST_CONTROLS_IN_TABLES = 4
_UNPROVEN = "This is the best plan that the search found; no proof of optimality was asked for."
_UNPROVABLE = "This is the best plan that the search found; this objective allows no proof."
_UNPROVABLE_MODEL = (
    "This is the best plan that the search found. A proof would need a balanced, radial feeder "
    "whose loads and units have constant power."
)


class PlanDescription(Description[_Plan]):
    """Describes a plan that the user gave to `evaluate`, and is the base for those of searches.

    `command` and `options` are the subcommand that repeats the result and its table of options.
    """

    label, command, options = "Evaluation", "evaluate", EVALUATE

    def headline(self) -> str:
        result, verdict = self.result, "keeps every limit"
        if result.after.flow is None:
            verdict = "has no power flow solution at " + (
                "its peak" if result.profile else "today's load"
            )
        elif not result.feasible:
            verdict = f"breaks {counted(len(result.violations), 'limit')}"
        elif result.excused or result.tolerated:
            verdict += " that is not excused"
        return f"With {words.plan_in_words(result.dgs)}, {result.feeder.name} {verdict}."

    def details(self) -> Iterator[str]:
        yield from violations_in_words(self.result.violations)
        yield from words.state_in_words(self.result)
        yield from self.remarks()

    def brief(self) -> Iterator[str]:
        result = self.result
        yield from words.gains_in_words(result)
        yield from violations_in_words(result.violations)
        if result.feasible:
            yield words.binding_in_words(result)
        yield from result.warnings
        if isinstance(result, SearchResult) and result.certificate is not None:
            yield result.certificate.message

    def remarks(self) -> Iterator[str]:
        """The sentences that follow the violations: binding limits, warnings and applied limits."""
        result = self.result
        if result.feasible and (result.changes_anything or result.binding):
            yield words.binding_in_words(result)
        yield from result.warnings
        if result.profile and result.after.series:
            yield from SeriesDescription(result.after.series).summary_sentences()
        if result.cause is not None and result.cause not in self.headline():
            yield result.cause
        yield from limits_in_words(result.applied_limits, result.excused, result.tolerated)

    def screen(self) -> Iterator[Line | TextTable]:
        yield from self.opening()
        yield from self.body()

    def body(self) -> Iterator[Line | TextTable]:
        """The tables and sentences that the screen shows below the headline."""
        if not all(dg.is_idle for dg in self.result.dgs):
            yield units_table(self.result)
        yield from (text_table for _, text_table in self._inverter_tables())
        yield before_and_after_table(self.result)
        yield from (text_table for _, text_table in self.more_text_tables())
        controls = [text_table for _, text_table in control_tables(self.result)]
        if sum(len(each.rows) - 1 for each in controls) <= _MOST_CONTROLS_IN_TABLES:
            yield from controls
        else:
            yield from map(Line, words.controls_in_words(self.result.before, self.result.after))
        warnings = self.result.warnings
        for text in (*violations_in_words(self.result.violations), *self.remarks()):
            yield Line(text, "yellow" if text in warnings else "")

    def _inverter_tables(self) -> Iterator[tuple[str, TextTable]]:
        result = self.result
        yield from solved_units_table(result.after)
        if result.profile and result.after.series:
            yield from unit_energy_table(result.after.series)

    def more_text_tables(self) -> Iterator[tuple[str, TextTable]]:
        """Any further short tables, each with its title."""
        yield from ()

    def tables(self) -> dict[str, Columns]:
        result = self.result
        tables = {"buses": bus_columns(result), "branches": branch_columns(result)}
        if result.feeder.circuit is not None:
            tables["nodes"] = node_columns(result)
        if result.profile and result.after.series:
            tables["steps"] = step_columns(result.after.series, result.before.series)
        tables |= unit_tables(result.after.units, result.after.series if result.profile else None)
        return tables | violation_tables(result.applied_limits, **violations_by_status(result))

    def features(self) -> tuple[Columns, Columns]:
        return bus_columns(self.result), branch_columns(self.result)

    def _when(self) -> str:
        """The load at which the voltages and flows are shown, in words."""
        step = self.result.after.step
        return "today's load" if step is None else f"step {step}, which has the most load"

    def plots(self) -> Iterator[Plot]:
        from oidg.report.plots.layout import diagram_inches

        result = self.result
        if result.profile:
            yield single_plot("voltage_range", result)
            yield single_plot("duration", result)
        when = self._when()
        yield single_plot("one_line", result, diagram_inches(result.feeder), when)
        # Long bus names are set vertically below the axis, and need more height.
        longest = max(len(str(bus)) for bus in result.feeder.buses.label)
        height = HEIGHT + 0.06 * min(max(longest - 3, 0), 16)
        yield single_plot("voltage_profile", result, height, when)
        yield single_plot("pv_curves", result, PV_HEIGHT)
        yield single_plot("branch_loading", result, height, when)

    def sections(self, command: Sequence[str] | None) -> Iterator[Element]:
        result = self.result
        yield from plan_sections(result)
        yield from (
            section(title, html_table(text_table))
            for title, text_table in (
                *self._inverter_tables(),
                *phase_tables(result),
                *control_tables(result),
                *self.more_text_tables(),
            )
        )
        plots = {plot.name: plot for plot in self.plots()}
        content = plan_map(result, branch_columns(result), self._when())
        yield from map_section(content, still=plots.pop("one_line"))
        yield section("Figures", *map(figure, plots.values()))
        yield from input_sections(
            result.feeder_before, self.command, self.options, self.arguments(), command
        )
        yield from appendix(result)

    def arguments(self) -> dict[str, object]:
        """The values of the options with which the command repeats this result.

        The penetration is taken from the result, so that the command also says if there was no cap.
        """
        return {
            **self.result.settings,
            "dgs": self.result.dgs,
            "penetration": self.result.penetration,
        }


class OptimizedDescription(PlanDescription[OptimizationResult]):
    """Describes the plan that `optimize` found, and how its search went."""

    label, command, options = "DG plan", "optimize", OPTIMIZE

    def headline(self) -> str:
        switching = self.result.switching
        return self._units_in_words() + (
            f" {words.switching_in_words(switching)}" if switching else ""
        )

    def more_text_tables(self) -> Iterator[tuple[str, TextTable]]:
        if self.result.switching:
            yield "Each means alone", alone_table(self.result)

    def _units_in_words(self) -> str:
        result, proof = self.result, self.result.certificate
        if not result.feasible:
            is_proven = proof is not None and (proof.status, proof.covers) == (
                "infeasible",
                "everything",
            )
            return words.no_plan_found(result, is_proven=is_proven)
        if len(result.idle_buses) == len(result.dgs):
            return "Build nothing: the best size of every unit is zero."
        return f"Build {words.plan_in_words(result.dgs)}."

    def brief(self) -> Iterator[str]:
        yield from self._function_in_words()
        yield from super().brief()

    def _function_in_words(self) -> Iterator[str]:
        """The value of a weighted sum or of a user's function, which no table shows."""
        result = self.result
        if objective_for(result.settings).is_function and result.value is not None:
            what = "The weighted sum" if result.settings["weights"] else "The objective function"
            after, before = (valued(v, 1, "", 6) for v in (result.value, result.value_before))
            without = "" if result.value_before is None else f", and {before} without the plan"
            yield f"{what} is {after}{without}."

    def remarks(self) -> Iterator[str]:
        yield from self._function_in_words()
        yield from super().remarks()
        result, idle = self.result, len(self.result.idle_buses)
        if 0 < idle < len(result.dgs):
            adds = "adds nothing: its" if idle == 1 else "add nothing: their"
            yield f"{idle} of the {len(result.dgs)} units {adds} best size is zero."
        if result.certificate is not None:
            yield result.certificate.message
        elif result.feasible and solver_for(result.feeder).branch_flow_model() is None:
            yield _UNPROVABLE_MODEL
        elif result.feasible:
            yield _UNPROVABLE if objective_for(result.settings).is_function else _UNPROVEN
        elif result.cause is None:
            yield "Try more units, a higher penetration or wider limits."
            if result.before.flow and (result.before.first_limit.load_factor or 0) < 1:
                yield "--excuse-breaches lets the limits stand that are broken without DG too."

    def screen(self) -> Iterator[Line | TextTable]:
        yield from super().screen()
        if self.result.cause is not None:
            return
        result, wording = self.result, objective_for(self.result.settings).wording

        def value(number: float | None) -> str:
            return f"{wording.noun} {valued(number, wording.factor, wording.unit, digits=7)}"

        line = f"Vortex search reached {value(result.vortex_value)}"
        line += "" if result.vortex_feasible else ", outside the limits"
        if result.switching:
            line += f"; polished and with switching, {value(result.value)}"
        elif result.settings["polish"]:
            line += f"; polished, {value(result.value)}"
        if result.certificate is not None and result.certificate.bound is not None:
            line += f"; the bound, {value(result.certificate.bound)}"
        seed = result.settings["seed"]
        yield Line(f"{line}. Seed {seed}, {result.evaluations:,} evaluations.", "dim")

    def plots(self) -> Iterator[Plot]:
        yield from super().plots()
        yield single_plot("convergence", self.result, 2.5 if self.is_good else _HEIGHT_OF_A_REMARK)

    def arguments(self) -> dict[str, object]:
        return dict(self.result.settings)


class ReconfiguredDescription(PlanDescription[Reconfiguration]):
    """Describes the configuration of the switches that `reconfigure` found."""

    label, command, options = "Switching plan", "reconfigure", RECONFIGURE

    def headline(self) -> str:
        result, switching = self.result, self.result.switching
        assert switching is not None and result.certificate is not None
        if result.feasible:
            best = "Today's configuration is the best one found."
            return words.switching_in_words(switching) + (
                "" if switching.operations else f" {best}"
            )
        verdict = "No configuration was found within the limits"
        if result.certificate.status == "infeasible":
            verdict = "No configuration keeps the limits"
        return f"{verdict}. To come closest: {words.switching_in_words(switching)}"

    def remarks(self) -> Iterator[str]:
        yield from super().remarks()
        if self.result.certificate is not None:
            yield self.result.certificate.message
        if not self.result.feasible:
            yield (
                "Try wider limits, letting those stand that are broken today "
                "(--excuse-breaches), or adding units (oidg optimize --reconfigure)."
            )

    def arguments(self) -> dict[str, object]:
        return dict(self.result.settings)
