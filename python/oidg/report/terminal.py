"""Results as text and tables for a terminal."""

from collections.abc import Callable, Iterable, Iterator, Sequence

from rich import box
from rich.console import RenderableType
from rich.table import Column, Table
from rich.text import Text

from oidg.analysis.evaluation import Evaluation
from oidg.analysis.indices import State
from oidg.analysis.loadability import Margin
from oidg.model.feeder import Feeder
from oidg.planning.results import OptimizationResult, ParetoFront
from oidg.report.numbers import MISSING, decimals_for, fixed, kilo, significant
from oidg.report.summary import plan_in_words, remarks, summarize
from oidg.report.text import plain

_CURVE_ROWS = 8


def evaluation_view(result: Evaluation) -> Iterator[RenderableType]:
    """The answer, the units, before and after, and what binds or breaks."""
    yield _heading(result.feeder, summarize(result).headline, is_good=result.feasible)
    if result.dgs:
        yield _units(result)
    yield _before_and_after(result)
    for remark in remarks(result):
        yield Text(remark)
    if isinstance(result, OptimizationResult):
        yield Text(_search_line(result), style="dim")


def front_view(front: ParetoFront) -> Iterator[RenderableType]:
    """A row for each plan of the front."""
    if not front.feasible:
        yield _heading(front.feeder, summarize(front).headline, is_good=False)
        yield from list(evaluation_view(front.points[0]))[1:]
        return
    yield _heading(front.feeder, summarize(front).headline, is_good=True)

    def row(name: str, state: State, plan: str) -> list[str]:
        nose, loss = fixed(state.lambda_max, 4), significant(kilo(state.p_loss_mw))
        return [name, nose, loss, _first_limit(state), plan]

    rows = [row("None", front.before, "")]
    for number, point in enumerate(front.points, start=1):
        units = [f"{dg.bus}: {fixed(dg.p_mw, 3)}, {fixed(dg.q_mvar, 3)}" for dg in point.dgs]
        rows.append(row(str(number), point.after, "\n".join(map(plain, units))))
    yield _table(
        ["Plan", "λmax", "Loss kW", "First limit at λ", "Bus: MW, Mvar"], rows, left=(0, 3, 4)
    )


def margin_view(margin: Margin) -> Iterator[RenderableType]:
    """λmax, the first limit, the weakest buses, the best sites and the PV curve."""
    headline = f"λmax is {fixed(margin.lambda_max, 6)} with {plan_in_words(margin.dgs)}."
    yield _heading(margin.feeder, headline, is_good=margin.lambda_max >= 1)
    if margin.lambda_max < 1:
        yield Text("The feeder cannot carry today's load.")
    first = margin.first_limit
    if first.load_factor is None:
        yield Text(plain(f"No load up to today's keeps the limits. The worst is the {first}."))
    else:
        yield Text(plain(f"First limit: {first}, at load factor {fixed(first.load_factor, 4)}."))
    if margin.curve is None:
        return
    weakest = [[plain(bus.bus), fixed(bus.v_nose_pu, 4)] for bus in margin.weakest_buses]
    yield _table(["Weakest bus", "Voltage at the nose, pu"], weakest)
    sites = [
        [plain(site.bus), significant(site.lambda_per_mw), significant(site.lambda_per_mvar)]
        for site in margin.best_sites
    ]
    yield _table(["Best site", "λmax per MW", "λmax per Mvar"], sites)
    curve = margin.curve
    v_pu = curve.v_pu[:, margin.feeder.bus_index(curve.weakest_bus)]
    stride = max(len(v_pu) // _CURVE_ROWS, 1)
    shown = range((len(v_pu) - 1) % stride, len(v_pu), stride)
    points = [[fixed(curve.load_factor[k], 4), fixed(v_pu[k], 4)] for k in shown]
    yield _table(["Load factor", plain(f"Voltage at bus {curve.weakest_bus}, pu")], points)


def _heading(feeder: Feeder, headline: str, *, is_good: bool) -> Text:
    load = f"{significant(feeder.p_load_mw)} MW and {significant(feeder.q_load_mvar)} Mvar"
    about = plain(f"{feeder.name}: {len(feeder.buses)} buses, {load} of load")
    return Text.assemble((about + "\n", "dim"), (headline, "bold" if is_good else "bold red"))


def _table(
    headers: Sequence[str], rows: Iterable[Sequence[str]], left: Sequence[int] = (0,)
) -> Table:
    columns = (
        Column(Text(header), justify="left" if k in left else "right", overflow="fold")
        for k, header in enumerate(headers)
    )
    table = Table(*columns, box=box.SIMPLE_HEAD, pad_edge=False)
    for row in rows:
        table.add_row(*map(Text, row))
    return table


def _units(result: Evaluation) -> Table:
    decimals = max(decimals_for(max(dg.s_mva for dg in result.dgs)), 4)
    rows = []
    for dg in result.dgs:
        powers = [fixed(power, decimals) for power in (dg.p_mw, dg.q_mvar, dg.s_mva)]
        is_idle = isinstance(result, OptimizationResult) and not dg.s_mva
        rows.append(["not needed" if is_idle else plain(dg.bus), *powers, fixed(dg.pf, 3)])
    rows.sort(key=lambda row: row[0] == "not needed")
    return _table(["Bus", "P MW", "Q Mvar", "S MVA", "Power factor"], rows)


def _first_limit(state: State) -> str:
    first = state.first_limit
    if first.kind == "collapse":
        where = "collapse"
    elif first.branch is not None:
        where = "branch {}-{}".format(*first.branch)
    else:
        where = f"V at bus {first.bus}"
    return plain(f"{fixed(first.load_factor, 3)} ({where})")


def _before_and_after(result: Evaluation) -> Table:
    def voltage(v_pu: float | None, bus: object) -> str:
        return MISSING if v_pu is None else plain(f"{v_pu:.4f} (bus {bus})")

    def loading(state: State) -> str:
        return fixed(state.max_loading and 100 * state.max_loading, 1)

    measures: list[tuple[str, Callable[[State], str], str]] = [
        ("λmax", lambda state: fixed(state.lambda_max, 4), "sli"),
        ("First limit at λ", _first_limit, ""),
        ("Loss kW", lambda state: significant(kilo(state.p_loss_mw)), "alr"),
        ("Loss kvar", lambda state: significant(kilo(state.q_loss_mvar)), "rlr"),
        ("Lowest V pu", lambda state: voltage(state.v_min_pu, state.v_min_bus), ""),
        ("Highest V pu", lambda state: voltage(state.v_max_pu, state.v_max_bus), ""),
        ("Top loading %", loading, ""),
        ("VP", lambda state: fixed(state.vp, 4), "vpi"),
        ("VSI", lambda state: fixed(state.vsi, 4), "vsim"),
        ("NBVV", lambda state: fixed(state.nbvv, 0), ""),
    ]
    if not result.dgs:
        return _table(["", "Today"], ([name, show(result.after)] for name, show, _ in measures))

    def index(name: str) -> str:
        value = getattr(result.indices, name) if name else None
        return "" if value is None else f"{name.upper():<4} {fixed(value, 1):>6} %"

    rows = (
        [name, show(result.before), show(result.after), index(key)] for name, show, key in measures
    )
    return _table(["", "Before", "After", "Improvement"], rows)


def _search_line(result: OptimizationResult) -> str:
    def value(number: float | None) -> str:
        if result.objective == "loadability":
            return f"λmax {fixed(number, 6)}"
        return f"a loss of {significant(kilo(number), 6)} kW"

    line = f"Vortex search reached {value(result.vortex_value)}"
    line += "" if result.vortex_feasible else ", outside the limits"
    if result.settings["polish"]:
        line += f"; polished, {value(result.value)}"
    if result.certificate is not None and result.certificate.bound is not None:
        line += f"; the bound is {value(result.certificate.bound)}"
    return f"{line}. Seed {result.settings['seed']}, {result.evaluations:,} evaluations."
