"""The report of a Pareto front."""

from collections.abc import Sequence

from oidg.analysis.indices import State
from oidg.planning.results import ParetoFront
from oidg.report.figures import figures_of
from oidg.report.html.elements import Report, figure, note, section, table
from oidg.report.html.inputs import input_sections
from oidg.report.html.plan import violations_section
from oidg.report.numbers import MISSING, fixed, kilo, significant
from oidg.report.summary import plan_in_words, summarize

FIRST_LIMIT_NOTE = "First limit is the load factor at which a voltage or thermal limit breaks."


def front_report(front: ParetoFront, command: Sequence[str] | None) -> Report:
    """The front as a figure and as a table of its plans."""
    headings = ["Plan", "λmax", "Losses, kW", "First limit", "Voltages, pu", "What to build"]
    rows = [headings, [MISSING, *_state_cells(front.before), "no new DG"]]
    for number, point in enumerate(front.points, start=1):
        plan = plan_in_words(point.dgs, most=len(point.dgs))
        rows.append([str(number), *_state_cells(point.after), plan])
    parts = [
        section("The trade-off", *map(figure, figures_of(front))),
        section("The plans", table(rows, text_columns=(0, 5)), note(FIRST_LIMIT_NOTE)),
        *([] if front.feasible else [violations_section(front.points[0])]),
        *input_sections(front, command),
    ]
    kind = "Loadability against losses"
    return Report(kind, front.feeder.name, summarize(front), front.feasible, parts)


def _state_cells(state: State) -> list[str]:
    voltages = dict.fromkeys(fixed(v_pu, 3) for v_pu in (state.v_min_pu, state.v_max_pu))
    return [
        significant(state.lambda_max, 5),
        significant(kilo(state.p_loss_mw)),
        significant(state.first_limit.load_factor),
        " to ".join(voltages),
    ]
