"""What to show of a result of `pareto`: a front of plans that trade λmax against losses.

λmax is the load factor at which the voltage collapses. The plans, or points, are numbered from the
least losses to the greatest λmax. If no plan keeps the limits, the front holds only the plan that
comes closest.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any
from xml.etree.ElementTree import Element

from oidg.analysis.evaluation.result import Evaluation
from oidg.analysis.evaluation.state import State
from oidg.model.documents import fields_of
from oidg.planning.options import PARETO
from oidg.planning.results import ParetoFront
from oidg.report.columns import Columns, columns_of_rows
from oidg.report.description import Description, Line, TextTable
from oidg.report.figures import Plot, single_plot
from oidg.report.html.elements import figure, note, section, table
from oidg.report.html.inputs import input_sections
from oidg.report.kinds.plan import PlanDescription, words
from oidg.report.kinds.plan.text_tables import first_limit_cell
from oidg.report.kinds.units import control_in_words
from oidg.report.kinds.violations import limits_in_words, violation_sections, violation_tables
from oidg.report.numbers import MISSING, fixed, in_words, significant


class _Closest(PlanDescription[Evaluation]):
    """Describes the plan of a front that has only one.

    Its headline is that of an infeasible front. `remarks` therefore does not repeat the cause of
    the infeasibility, which that headline names.
    """

    def headline(self) -> str:
        return words.no_plan_found(self.result)


class FrontDescription(Description[ParetoFront]):
    """Shows the plans of the front, or the closest plan if none keeps the limits."""

    label = "Loadability against losses"

    def headline(self) -> str:
        points = self.result.points
        if not self.is_good:
            return words.no_plan_found(points[0])
        if len(points) == 1:
            return f"There is no trade-off to make: build {words.plan_in_words(points[0].dgs)}."
        return (
            f"{len(points)} plans trade losses against loadability, from "
            f"{_position(points[0].after)} to {_position(points[-1].after)}."
        )

    def details(self) -> Iterator[str]:
        points = self.result.points
        if len(points) == 1:
            yield from _Closest(points[0]).details()
            return
        yield f"Without new DG the feeder has {_position(self.result.before)}."
        for aim, number in (("least losses", 1), ("greatest λmax", len(points))):
            point = points[number - 1]
            yield (
                f"For the {aim}, build plan {number}: {words.plan_in_words(point.dgs)}. "
                f"{words.first_limit_in_words(None, point.after)} "
                f"{words.binding_in_words(point)}"
            )
        yield from self._remarks()

    def screen(self) -> Iterator[Line | TextTable]:
        front = self.result
        yield from self.opening()
        if not front.feasible:
            yield from _Closest(front.points[0]).body()
            return

        def cells(state: State) -> list[str]:
            nose, loss = fixed(state.lambda_max, 4), words.loss_in_words(*words.loss_of(state))
            return [nose, loss, _lightest(state), first_limit_cell(state)]

        of_units = "Bus: MW, " + ("control" if front.settings["control"] else "Mvar")
        rows = [["Plan", "λmax", "Losses", "Lightest λ", "First limit at λ", of_units]]
        rows.append(["None", *cells(front.before), ""])
        for number, point in enumerate(front.points, start=1):
            first, *more = (
                f"{dg.site}: {fixed(dg.p_mw, 3)}, "
                + (control_in_words(dg.control) if dg.control else fixed(dg.q_mvar, 3))
                for dg in point.dgs
            )
            rows += [
                [str(number), *cells(point.after), first],
                *([*[""] * 5, unit] for unit in more),
            ]
        yield TextTable(rows, text_columns=(0, 4, 5))
        yield from map(Line, self._remarks())

    def _remarks(self) -> Iterator[str]:
        last = self.result.points[-1]
        yield from (f"Plan {len(self.result.points)}: {warning}" for warning in last.warnings)
        yield from limits_in_words(last.applied_limits, last.excused)
        points = enumerate(self.result.points, start=1)
        if tolerant := [str(number) for number, point in points if point.tolerated]:
            yield f"These plans use a tolerance: {in_words(tolerant)}. --csv lists where."

    def tables(self) -> dict[str, Columns]:
        points = self.result.points
        # Number 0 is the feeder without a plan, so the existing violations stand only once.
        each = [violation_tables(points[0].applied_limits, existing=points[0].excused)]
        each += [PlanDescription(replace(point, excused=())).tables() for point in points]
        front = columns_of_rows([_front_row(n, point) for n, point in enumerate(points, start=1)])
        names = dict.fromkeys(name for own in reversed(each) for name in own)
        return {"front": front} | {
            name: _stacked([own.get(name) for own in each]) for name in names
        }

    def plots(self) -> list[Plot]:
        return [single_plot("pareto", self.result, 3.8)]

    def sections(self, command: Sequence[str] | None) -> Iterator[Element]:
        front = self.result
        headings = [
            "Plan",
            "λmax",
            "Losses",
            "Lightest load",
            "First limit",
            "Voltages, pu",
            "What to build",
        ]
        rows = [headings, [MISSING, *_state_cells(front.before), "no new DG"]]
        for number, point in enumerate(front.points, start=1):
            plan = words.plan_in_words(point.dgs, most=len(point.dgs))
            rows.append([str(number), *_state_cells(point.after), plan])
        yield section("The trade-off", *map(figure, self.plots()))
        yield section("The plans", table(rows, text_columns=(0, 6)), note(words.FIRST_LIMIT_NOTE))
        first = front.points[0]
        yield from violation_sections(violated=first.violations, existing=first.excused)
        yield from input_sections(front.feeder, "pareto", PARETO, front.settings, command)


def _lightest(state: State) -> str:
    """The lowest load factor at which the limits hold, as a cell of a table."""
    return fixed(state.load_range and state.load_range[0], 3)


def _position(state: State) -> str:
    """A state's place in the trade-off, as in "λmax 3.212 with 225.0 kW of losses"."""
    nose = f"λmax {significant(state.lambda_max)}"
    if state.p_loss_mw is None:
        return f"{nose} and no power flow solution at today's load"
    return f"{nose} with {words.loss_in_words(*words.loss_of(state))} of losses"


def _state_cells(state: State) -> list[str]:
    voltages = dict.fromkeys(fixed(v_pu, 3) for v_pu in (state.v_min_pu, state.v_max_pu))
    return [
        significant(state.lambda_max, 5),
        words.loss_in_words(*words.loss_of(state)),
        _lightest(state),
        significant(state.first_limit.load_factor),
        " to ".join(voltages),
    ]


def _front_row(number: int, point: Evaluation) -> dict[str, Any]:
    after = point.after
    return {
        "point": number,
        "feasible": point.feasible,
        "lambda_max": after.lambda_max,
        "p_loss_mw": after.p_loss_mw,
        "plan": point.dgs,
        **fields_of(point.indices),
        "lowest_v_pu": after.v_min_pu,
        "highest_v_pu": after.v_max_pu,
        "first_limit_load_factor": after.first_limit.load_factor,
        "lightest_load_factor": after.load_range and after.load_range[0],
        "loss_mwh": after.loss_mwh,
    }


def _stacked(tables: Sequence[Columns | None]) -> Columns:
    """Stack one table for each point of the front, with a first column for the point's number.

    None stands for a point that lacks this table.
    """
    stacked: Columns = {"point": []}
    for number, own in enumerate(tables):
        for name, cells in (own or {}).items():
            stacked.setdefault(name, []).extend(cells)
        stacked["point"] += [number] * len(next(iter((own or {}).values()), ()))
    return stacked
