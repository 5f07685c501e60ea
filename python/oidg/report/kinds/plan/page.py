"""The sections of a plan's HTML page: key figures, units, before and after, and violated limits.

`appendix` adds the long tables by bus and by branch, which are collapsed.
"""

from collections.abc import Iterator, Sequence
from xml.etree.ElementTree import Element

from oidg.analysis.evaluation.result import Evaluation
from oidg.analysis.evaluation.state import State
from oidg.model.dg import typed_dg
from oidg.report.columns import Columns
from oidg.report.html.elements import folded, html_table, note, section, table, tag
from oidg.report.kinds.plan.columns import branch_columns, bus_columns, violations_by_status
from oidg.report.kinds.plan.text_tables import switching_table, units_table
from oidg.report.kinds.plan.words import before_name, loss_in_words, loss_of
from oidg.report.kinds.violations import violation_sections
from oidg.report.numbers import KW_PER_MW, MISSING, change, decimals_for, fixed, significant

#: The rows of the before-and-after table. Each has a field of `State`, its label, the factor that
#: converts it to the label's unit, and the field of `Indices` that measures its improvement.
_MEASURES = (
    ("lambda_max", "λmax", 1, "sli"),
    ("loss_mwh", "Losses over the profile, MWh", 1, None),
    ("p_loss_mw", "Active losses, kW", KW_PER_MW, "alr"),
    ("q_loss_mvar", "Reactive losses, kvar", KW_PER_MW, "rlr"),
    ("v_min_pu", "Lowest voltage, pu", 1, None),
    ("v_max_pu", "Highest voltage, pu", 1, None),
    ("max_loading", "Highest branch loading, % of rating", 100, None),
    ("unbalance", "Greatest voltage unbalance, %", 100, None),
    ("vp", "Voltage deviation VP = Σ(V − 1)²", 1, "vpi"),
    ("vsi", "Voltage stability index VSI", 1, "vsim"),
)
#: How the appendix shows a column: its key, its heading, the factor that converts it to the
#: heading's unit, and its decimals. If those are None, they are chosen for its largest value.
_Shown = tuple[str, str, float, int | None]
_BUS_COLUMNS: tuple[_Shown, ...] = (
    ("p_load_mw", "Load, kW", KW_PER_MW, None),
    ("q_load_mvar", "Load, kvar", KW_PER_MW, None),
    ("p_dg_mw", "New DG, kW", KW_PER_MW, None),
    ("q_dg_mvar", "New DG, kvar", KW_PER_MW, None),
    ("v_pu_before", "Voltage before, pu", 1, 4),
    ("v_pu", "Voltage, pu", 1, 4),
    ("angle_deg", "Angle, °", 1, 3),
    ("v_highest_pu", "Highest phase, pu", 1, 4),
    ("unbalance_percent", "Unbalance, %", 1, 2),
)
_BRANCH_COLUMNS: tuple[_Shown, ...] = (
    ("rating_mva", "Rating, MVA", 1, None),
    ("s_mva_before", "Flow before, MVA", 1, None),
    ("s_mva", "Flow, MVA", 1, None),
    ("loading_percent", "Loading, %", 1, 1),
    ("p_loss_mw_before", "Loss before, kW", KW_PER_MW, None),
    ("p_loss_mw", "Loss, kW", KW_PER_MW, None),
)


def plan_sections(result: Evaluation) -> Iterator[Element]:
    """The key figures, the units and switching, the before-and-after table, and the violations."""
    yield _tiles(result)
    if not all(dg.is_idle for dg in result.dgs):
        yield section("The plan" if result.feasible else "The units", *_units(result))
    if result.switching and result.switching.operations:
        yield section("Switching", html_table(switching_table(result.switching)))
    yield section("Before and after" if result.changes_anything else "Measures", *_measures(result))
    yield from violation_sections(**violations_by_status(result))


def _tiles(result: Evaluation) -> Element:
    """A row of boxes with the four key figures, each with its value before the plan."""

    def texts(state: State) -> dict[str, str]:
        return {
            "Collapse at load factor": significant(state.lambda_max),
            "First limit at load factor": significant(state.first_limit.load_factor),
            "Losses": loss_in_words(*loss_of(state)),
            "Lowest voltage, pu": fixed(state.v_min_pu, 4),
        }

    before = texts(result.before)
    tiles = [
        tag("div", tag("span", name), tag("strong", text))
        for name, text in texts(result.after).items()
    ]
    for tile, text in zip(tiles, before.values(), strict=True):
        tile.extend([tag("span", f"before: {text}")] if result.changes_anything else [])
    return tag("div", *tiles, class_="tiles")


def _units(result: Evaluation) -> list[Element]:
    """The table of units. If a limit binds, a note adds their sizes without rounding."""
    rows = units_table(result).rows
    if not result.binding:
        return [table(rows)]
    exact = " ".join(map(typed_dg, result.dgs))
    warning = "Rounded sizes may pass a limit that binds. In full, as bus:MW:Mvar, they are"
    return [table(rows), note(f"{warning} {exact}.")]


def _measures(result: Evaluation) -> list[Element]:
    rows = [["", before_name(result), "With the plan", "Change", "Index"]]
    for field, name, factor, index in _MEASURES:
        before, after = (_scaled(getattr(s, field), factor) for s in (result.before, result.after))
        decimals = 4 if field.endswith("_pu") else decimals_for(after if before is None else before)
        gain = getattr(result.indices, index) if index else None
        named = f"{index.upper()} {fixed(gain, 1)} %" if index and gain is not None else ""
        values = [fixed(before, decimals), fixed(after, decimals), change(before, after)]
        if values != [MISSING] * 3:
            rows.append([name, *values, named])
    counts = [fixed(state.nbvv, 0) for state in (result.before, result.after)]
    rows.append(["Buses outside the voltage limits", *counts, "", f"NBVV {counts[1]}"])
    if not result.changes_anything:
        return [table([row[:2] for row in rows])]
    remark = "An index is positive where the plan is an improvement."
    if result.after.step is not None:
        remark += (
            f" Losses in kW and kvar, VP, VSI and NBVV are those of step {result.after.step}, "
            "which has the most load."
        )
    return [table(rows), note(remark)]


def _scaled(value: float | None, factor: float) -> float | None:
    return None if value is None else factor * value


def appendix(result: Evaluation) -> list[Element]:
    """The collapsed tables of the results by bus and by branch."""
    buses, branches = bus_columns(result), branch_columns(result)
    names = [
        result.feeder.branches.name(row) + ("" if is_closed else " (open)")
        for row, is_closed in enumerate(branches["in_service"])
    ]
    bus_rows = _rows(["Bus", *map(str, buses["bus"])], buses, _BUS_COLUMNS, result)
    branch_rows = _rows(["Branch", *names], branches, _BRANCH_COLUMNS, result)
    return [
        folded("Results by bus", table(bus_rows)),
        folded("Results by branch", table(branch_rows)),
    ]


def _rows(
    names: list[str], columns: Columns, shown: Sequence[_Shown], result: Evaluation
) -> list[Sequence[str]]:
    """Format the `shown` columns as rows. `names` is the first column, with its heading."""
    texts = [names]
    for key, heading, factor, decimals in shown:
        is_of_plan = key.endswith("_before") or "_dg_" in key
        if key not in columns or (is_of_plan and not result.changes_anything):
            continue
        values = [_scaled(value, factor) for value in columns[key]]
        if decimals is None:
            decimals = decimals_for(max(abs(value or 0) for value in values))
        texts.append([heading, *(fixed(value, decimals) for value in values)])
    return list(zip(*texts, strict=True))
