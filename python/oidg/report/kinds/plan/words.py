"""The sentences and phrases that describe a plan, for the terminal and the HTML page.

Most compare two values of `State`: the feeder before the plan and after it. `before` is None if the
plan changes nothing. A load factor multiplies all loads. λmax is the load factor at which the
voltage collapses, and the first limit is the one that growing load violates first.
"""

import math
from collections.abc import Iterator, Sequence

from oidg.analysis.evaluation.result import Evaluation
from oidg.analysis.evaluation.state import State
from oidg.analysis.limits.constraints import Constraint
from oidg.model.dg import DG
from oidg.model.profile import Profile
from oidg.model.switching import Switching
from oidg.planning.problem.objectives import objective_named
from oidg.report.kinds.units import control_in_words, curtailment_in_words
from oidg.report.numbers import MISSING, counted, decimals_for, fixed, in_words, significant, valued

FIRST_LIMIT_NOTE = (
    "Voltage and thermal limits hold at load factors from the lightest load to the first limit."
)
_WITHOUT_DG = "Without new DG"
_MOST_PLACES, _MOST_CONTROLS = 3, 4
_MOST_SIZE_DECIMALS = 5
#: The name of a binding constraint, by its kind and by whether it is an upper bound.
_BOUND_NAMES = {
    ("v_min", False): "the lower voltage limit",
    ("v_max", True): "the upper voltage limit",
    ("thermal", True): "the rating",
    ("penetration", True): "the penetration cap",
    ("size", False): "the least unit size",
    ("size", True): "the greatest unit size",
    ("pf", False): "the lowest power factor",
    ("pf", True): "the highest power factor",
    ("lambda_max", False): "the λmax floor",
    ("headroom", False): "the headroom floor",
    ("loss", True): "the loss cap",
}


def before_name(result: Evaluation) -> str:
    """The label of the state before the plan: "Today" if it switches, else "Without new DG"."""
    return "Today" if result.switching else _WITHOUT_DG


def plan_in_words(dgs: Sequence[DG], *, most: int = 6) -> str:
    """List up to `most` units, as in "1.800 MW at bus 61". Units of size zero are left out."""
    working = [dg for dg in dgs if not dg.is_idle]
    if not working:
        return "no new DG"
    sizes = [dg.s_mva or 1.0 for dg in working]
    decimals = max(decimals_for(max(sizes)), min(decimals_for(min(sizes), 2), _MOST_SIZE_DECIMALS))
    phrases = [f"{_output(dg, decimals)} at bus {dg.site}" for dg in working]
    controls = [f" ({control_in_words(dg.control)})" if dg.control else "" for dg in working]
    if len(working) > 1 and len(set(controls)) == 1:
        return in_words(phrases, most) + controls[0].replace("(", "(each ")
    return in_words(list(map(str.__add__, phrases, controls)), most)


def _output(dg: DG, decimals: int) -> str:
    active, reactive = f"{fixed(dg.p_mw, decimals)} MW", f"{fixed(abs(dg.q_mvar), decimals)} Mvar"
    if not dg.s_mva:
        return "reactive power alone"
    if not dg.p_mw:
        return reactive if dg.q_mvar > 0 else f"{reactive} absorbed"
    if not dg.q_mvar:
        return active
    return f"{active} + {reactive}" if dg.q_mvar > 0 else f"{active} (absorbing {reactive})"


def no_plan_found(closest: Evaluation, *, is_proven: bool = False) -> str:
    """The headline of a search that ended outside the limits."""
    if closest.cause is not None:
        return f"No plan can keep the limits. {closest.cause}"
    verdict = "No plan can keep the limits" if is_proven else "No plan was found within the limits"
    return f"{verdict}. The closest is {plan_in_words(closest.dgs)}."


def switching_in_words(switching: Switching) -> str:
    """A sentence that says which branches to close and to open, and counts the operations."""
    text, count = str(switching), switching.operations
    return f"{text[0].upper()}{text[1:]}" + (f" ({counted(count, 'operation')})." if count else ".")


def loss_in_words(loss: float | None, profile: object) -> str:
    """Format a loss with its unit. `loss` is in MW, or in MWh if there is a profile."""
    wording = objective_named("loss", profile).wording
    return MISSING if loss is None else valued(loss, wording.factor, wording.unit)


def loss_of(state: State) -> tuple[float | None, Profile | None]:
    """A state's loss (MW, or MWh over a profile) and its profile, as `loss_in_words` takes them."""
    profile = state.series.profile if state.series else None
    return objective_named("loss", profile).value(state, ()), profile


def range_in_words(state: State) -> str:
    """A sentence on the range of load factors over which the limits hold."""
    lowest, highest = state.load_range or (0, 0)
    start = significant(lowest, 3) if lowest else "no load"
    below = f" Below that, the {state.light_limit} breaks." if state.light_limit else ""
    return f"The limits hold from {start} to {significant(highest)} times {_load(state)}.{below}"


def _load(state: State) -> str:
    """The words for the load that a load factor multiplies."""
    return "today's load" if state.step is None else "the profile's loads"


def state_in_words(result: Evaluation) -> Iterator[str]:
    """Sentences on how the plan changes λmax, the first limit, the losses and the voltages."""
    before = result.before if result.changes_anything else None
    yield _loadability(before, result.after)
    yield first_limit_in_words(before, result.after, before_name(result))
    if result.after.load_range is not None:
        yield range_in_words(result.after)
    if result.after.flow is not None:
        yield _losses(before, result.after, before_name(result))
        yield _voltages(before, result.after, before_name(result))
    if result.profile is None:  # a profile's own sentences give the curtailed energy
        yield from curtailment_in_words(result.after)


def gains_in_words(result: Evaluation) -> Iterator[str]:
    """Sentences on how the plan changes λmax and the losses: a short form of `state_in_words`."""
    before = result.before if result.changes_anything else None
    yield _loadability(before, result.after)
    if result.after.flow is not None:
        yield _losses(before, result.after, before_name(result))


def _change_in_words(before: float, after: float, unit: str = "", *, plural: bool = False) -> str:
    """Describe a change, as in "rises from 3.212 to 5.398, by 68.1 %"."""
    start, end, s = significant(before), significant(after), "" if plural else "s"
    if start == end:
        return f"stay{s} at {end}{unit}"
    is_relative = before > 0 and math.isfinite(before + after)
    share = f", by {fixed(100 * abs(after / before - 1), 1)} %" if is_relative else ""
    return f"{'rise' if after > before else 'fall'}{s} from {start} to {end}{unit}{share}"


def _loadability(before: State | None, after: State) -> str:
    if math.isinf(after.lambda_max):
        if after.nose_warnings:
            return "The PV curve has no nose."
        return "The voltage does not collapse at any load factor: λmax is infinite."
    nose = significant(after.lambda_max)
    if before is None:
        return f"The voltage collapses at {nose} times {_load(after)} (λmax)."
    moves = _change_in_words(before.lambda_max, after.lambda_max)
    return f"λmax, the multiple of {_load(after)} at which the voltage collapses, {moves}."


def first_limit_in_words(
    before: State | None, after: State, before_label: str = _WITHOUT_DG
) -> str:
    """Say which limit is violated first as the load grows, after the plan and before it.

    `before_label` is the label of the state before.
    """
    clause = _first_limit_clause(after)
    sentence = clause[0].upper() + clause[1:]
    if before is None:
        return f"{sentence}."
    earlier = _first_limit_clause(before)
    if earlier == clause:
        return f"{sentence}, as {before_label[0].lower()}{before_label[1:]}."
    return f"{sentence}. {before_label}, {earlier}."


def _first_limit_clause(state: State) -> str:
    first = state.first_limit
    if first.load_factor is None:
        cause = "" if first.kind == "collapse" else f" (the worst is the {first})"
        return f"neither {_load(state)} nor any lighter one keeps all limits{cause}"
    if first.kind == "collapse":
        until = "as the load grows" if math.isinf(state.lambda_max) else "before the collapse"
        return f"no voltage or thermal limit breaks {until}"
    factor = significant(first.load_factor)
    if first.load_factor < 1:
        return f"the limits hold only up to {factor} times {_load(state)}, set by the {first}"
    return f"the first limit to break is the {first}, at {factor} times {_load(state)}"


def _losses(before: State | None, after: State, before_label: str) -> str:
    loss, profile = loss_of(after)
    if before is None or loss is None:
        return f"Losses are {loss_in_words(loss, profile)}."
    if (earlier := loss_of(before)[0]) is None:
        unsolved = f"{before_label}, the power flow has no solution."
        return f"Losses are {loss_in_words(loss, profile)}. {unsolved}"
    _, _, _, unit, factor = objective_named("loss", profile).wording
    return f"Losses {_change_in_words(factor * earlier, factor * loss, f' {unit}', plural=True)}."


def _voltages(before: State | None, after: State, before_label: str) -> str:
    sentence = (
        f"Voltages lie between {fixed(after.v_min_pu, 4)} pu at bus {after.v_min_bus} "
        f"and {fixed(after.v_max_pu, 4)} pu at bus {after.v_max_bus}."
    )
    if before is None or before.v_min_pu is None:
        return sentence
    lowest = f"{fixed(before.v_min_pu, 4)} pu at bus {before.v_min_bus}"
    return f"{sentence} {before_label}, the lowest is {lowest}."


def binding_in_words(result: Evaluation) -> str:
    """Name the binding limits of a feasible plan, which are those that it only just keeps."""
    groups: dict[tuple[str, bool], list[Constraint]] = {}
    for constraint in result.binding:
        groups.setdefault((constraint.kind, constraint.is_upper), []).append(constraint)
    phrases = []
    for key, group in groups.items():
        name, first = _BOUND_NAMES.get(key, "the limit"), group[0]
        if len({constraint.limit for constraint in group}) == 1:
            name += f" of {first.limit:.4g} {first.unit}".rstrip()
        places = in_words([f"{c.place} {c.when}".rstrip() for c in group if c.place], _MOST_PLACES)
        phrases.append(f"{name} at {places}" if places else name)
    every = "limit that is not excused" if result.excused or result.tolerated else "limit"
    if not phrases:
        return f"The plan keeps every {every}, and none binds."
    return f"Every {every} is kept. These bind: {'; '.join(phrases)}."


def controls_in_words(before: State, after: State) -> Iterator[str]:
    """A sentence on the regulators and capacitors: those that a plan moves, or else all."""
    now, earlier = _positions(after), _positions(before)
    moved = [
        f"{name} from {earlier[name]} to {now[name]}"
        for name in now
        if earlier.get(name, now[name]) != now[name]
    ]
    if moved:
        yield f"The plan moves {counted(len(moved), 'control')}: {in_words(moved, _MOST_CONTROLS)}."
    elif now:
        standing = [f"{name} ({position})" for name, position in now.items()]
        yield f"Controls: {in_words(standing, _MOST_CONTROLS)}."


def _positions(state: State) -> dict[str, str]:
    taps = {f"regulator {name}": f"tap {tap:+d}" for name, tap in (state.taps or {}).items()}
    banks = (state.capacitors or {}).items()
    return taps | {
        f"capacitor {name}": f"step {steps}" if steps else "off" for name, steps in banks
    }
