"""The answer in plain words. Every function returns text that is safe for a terminal."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from oidg.analysis.constraints import Constraint
from oidg.analysis.evaluation import Evaluation
from oidg.analysis.indices import State
from oidg.model.dg import DG
from oidg.planning.results import OptimizationResult, ParetoFront
from oidg.report.numbers import counted, decimals_for, fixed, in_words, kilo, significant
from oidg.report.text import plain

_MOST_PLACES = 3
_MOST_SIZE_DECIMALS = 5
_BOUND_NAMES = {
    ("v_min", False): "the lower voltage limit",
    ("v_max", True): "the upper voltage limit",
    ("thermal", True): "the rating",
    ("penetration", True): "the penetration cap",
    ("size", False): "the least unit size",
    ("size", True): "the greatest unit size",
    ("pf", False): "the lowest power factor",
    ("pf", True): "the highest power factor",
}


class Summary(NamedTuple):
    """The answer in one sentence, and the sentences that back it."""

    headline: str
    details: tuple[str, ...]

    @classmethod
    def of(cls, headline: str, details: Iterator[str]) -> "Summary":
        """A summary in which names from users' files are made safe."""
        return cls(plain(headline), tuple(map(plain, details)))


def summarize(result: Evaluation | ParetoFront) -> Summary:
    """What to build where, what it gains and costs, and which limits bind or break."""
    if not isinstance(result, ParetoFront):
        return Summary.of(_headline(result), _details(result))
    if not result.feasible:
        closest = result.points[0]
        return Summary.of(_no_plan_found(closest), _details(closest))
    return Summary.of(_front_headline(result), _front_details(result))


def remarks(result: Evaluation) -> list[str]:
    """What a table of before and after leaves out: the limits, and how far to trust the search."""
    sentences = list(_violations(result.violations))
    if result.feasible and (result.dgs or result.binding):
        sentences.append(_binding(result.binding))
    if isinstance(result, OptimizationResult):
        sentences.extend(_search(result))
    return list(map(plain, sentences))


def plan_in_words(dgs: Sequence[DG], *, most: int = 6) -> str:
    """Such as "1.800 MW at bus 61". Units of size zero are left out."""
    working = [dg for dg in dgs if dg.s_mva]
    if not working:
        return "no new DG"
    sizes = [dg.s_mva for dg in working]
    decimals = max(decimals_for(max(sizes)), min(decimals_for(min(sizes), 2), _MOST_SIZE_DECIMALS))
    return plain(in_words([f"{_output(dg, decimals)} at bus {dg.bus}" for dg in working], most))


def _output(dg: DG, decimals: int) -> str:
    active, reactive = f"{fixed(dg.p_mw, decimals)} MW", f"{fixed(abs(dg.q_mvar), decimals)} Mvar"
    if not dg.p_mw:
        return reactive if dg.q_mvar > 0 else f"{reactive} absorbed"
    if not dg.q_mvar:
        return active
    return f"{active} + {reactive}" if dg.q_mvar > 0 else f"{active} (absorbing {reactive})"


def _headline(result: Evaluation) -> str:
    if isinstance(result, OptimizationResult):
        if not result.feasible:
            return _no_plan_found(result)
        if len(result.idle_buses) == len(result.dgs):
            return "Build nothing: the best size of every unit is zero."
        return f"Build {plan_in_words(result.dgs)}."
    verdict = "keeps every limit"
    if result.after.flow is None:
        verdict = "has no power flow solution at today's load"
    elif not result.feasible:
        verdict = f"breaks {counted(len(result.violations), 'limit')}"
    return f"With {plan_in_words(result.dgs)}, {result.feeder.name} {verdict}."


def _no_plan_found(closest: Evaluation) -> str:
    certificate = closest.certificate if isinstance(closest, OptimizationResult) else None
    is_proven = certificate is not None and certificate.status == "infeasible"
    verdict = "No plan can keep the limits" if is_proven else "No plan was found within the limits"
    return f"{verdict}. The closest is {plan_in_words(closest.dgs)}."


def _details(result: Evaluation) -> Iterator[str]:
    yield from _violations(result.violations)
    before = result.before if result.dgs else None
    yield _loadability(before, result.after)
    yield _first_limit(before, result.after)
    if result.after.flow is not None:
        yield _losses(before, result.after)
        yield _voltages(before, result.after)
    if result.feasible and (result.dgs or result.binding):
        yield _binding(result.binding)
    if isinstance(result, OptimizationResult):
        yield from _search(result)


def _violations(violations: Sequence[Constraint]) -> Iterator[str]:
    """The worst of each kind, so that forty low voltages cannot hide one overload."""
    for kind in dict.fromkeys(violation.kind for violation in violations):
        worst, *others = (violation for violation in violations if violation.kind == kind)
        places = in_words([other.place for other in others], _MOST_PLACES)
        yield f"{worst} That limit is also broken at {places}." if others else str(worst)


def _moves(before: float, after: float, unit: str = "", *, plural: bool = False) -> str:
    """Such as "rises from 3.212 to 5.398 (by 68.1 %)"."""
    start, end, s = significant(before), significant(after), "" if plural else "s"
    if start == end:
        return f"stay{s} at {end}{unit}"
    is_relative = before > 0 and math.isfinite(before + after)
    share = f", by {fixed(100 * abs(after / before - 1), 1)} %" if is_relative else ""
    return f"{'rise' if after > before else 'fall'}{s} from {start} to {end}{unit}{share}"


def _loadability(before: State | None, after: State) -> str:
    if math.isinf(after.lambda_max):
        return "The voltage does not collapse at any load factor: λmax is infinite."
    nose = significant(after.lambda_max)
    if before is None:
        return f"The voltage collapses at {nose} times today's load (λmax)."
    moves = _moves(before.lambda_max, after.lambda_max)
    return f"λmax, the multiple of today's load at which the voltage collapses, {moves}."


def _first_limit(before: State | None, after: State) -> str:
    clause = _first_limit_clause(after)
    sentence = clause[0].upper() + clause[1:]
    if before is None:
        return f"{sentence}."
    earlier = _first_limit_clause(before)
    if earlier == clause:
        return f"{sentence}, as without new DG."
    return f"{sentence}. Without new DG, {earlier}."


def _first_limit_clause(state: State) -> str:
    first = state.first_limit
    if first.load_factor is None:
        cause = "" if first.kind == "collapse" else f" (the worst is the {first})"
        return f"neither today's load nor any lighter one keeps all limits{cause}"
    if first.kind == "collapse":
        until = "as the load grows" if math.isinf(state.lambda_max) else "before the collapse"
        return f"no voltage or thermal limit breaks {until}"
    factor = significant(first.load_factor)
    if first.load_factor < 1:
        return f"the limits hold only up to {factor} times today's load, set by the {first}"
    return f"the first limit to break is the {first}, at {factor} times today's load"


def _losses(before: State | None, after: State) -> str:
    loss_kw = kilo(after.p_loss_mw) or 0.0
    if before is None:
        return f"Losses are {significant(loss_kw)} kW."
    if before.p_loss_mw is None:
        return (
            f"Losses are {significant(loss_kw)} kW. Without new DG, the power flow has no solution."
        )
    return f"Losses {_moves(kilo(before.p_loss_mw) or 0.0, loss_kw, ' kW', plural=True)}."


def _voltages(before: State | None, after: State) -> str:
    sentence = (
        f"Voltages lie between {fixed(after.v_min_pu, 4)} pu at bus {after.v_min_bus} "
        f"and {fixed(after.v_max_pu, 4)} pu at bus {after.v_max_bus}."
    )
    if before is None or before.v_min_pu is None:
        return sentence
    lowest = f"{fixed(before.v_min_pu, 4)} pu at bus {before.v_min_bus}"
    return f"{sentence} Without new DG, the lowest is {lowest}."


def _binding(binding: Sequence[Constraint]) -> str:
    groups: dict[tuple[str, bool], list[Constraint]] = {}
    for constraint in binding:
        groups.setdefault((constraint.kind, constraint.is_upper), []).append(constraint)
    phrases = []
    for key, group in groups.items():
        name, first = _BOUND_NAMES.get(key, "the limit"), group[0]
        if len({constraint.limit for constraint in group}) == 1:
            name += f" of {first.limit:.4g} {first.unit}".rstrip()
        places = in_words([c.place for c in group if c.place], _MOST_PLACES)
        phrases.append(f"{name} at {places}" if places else name)
    if not phrases:
        return "The plan keeps every limit, and none binds."
    return f"Every limit is kept. These bind: {'; '.join(phrases)}."


def _search(result: OptimizationResult) -> Iterator[str]:
    idle, working = len(result.idle_buses), len(result.dgs) - len(result.idle_buses)
    if idle and working:
        adds = "adds nothing: its" if idle == 1 else "add nothing: their"
        yield f"{idle} of the {len(result.dgs)} units {adds} best size is zero."
    if result.certificate is not None:
        yield result.certificate.message
    elif result.feasible:
        yield "This is the best plan that the search found; no proof of optimality was asked for."
    else:
        yield "Try more units, a higher penetration or wider limits."


def _front_headline(front: ParetoFront) -> str:
    leanest, strongest = front.points[0], front.points[-1]
    if leanest is strongest:
        return f"There is no trade-off to make: build {plan_in_words(leanest.dgs)}."
    return (
        f"{len(front.points)} plans trade losses against loadability, from "
        f"{_position(leanest.after)} to {_position(strongest.after)}."
    )


def _position(state: State) -> str:
    nose = f"λmax {significant(state.lambda_max)}"
    if state.p_loss_mw is None:
        return f"{nose} and no power flow solution at today's load"
    return f"{nose} with {significant(kilo(state.p_loss_mw))} kW of losses"


def _front_details(front: ParetoFront) -> Iterator[str]:
    if len(front.points) == 1:
        yield from _details(front.points[0])
        return
    yield f"Without new DG the feeder has {_position(front.before)}."
    for aim, number in (("least losses", 1), ("greatest λmax", len(front.points))):
        point = front.points[number - 1]
        yield (
            f"For the {aim}, build plan {number}: {plan_in_words(point.dgs)}. "
            f"{_first_limit(None, point.after)} {_binding(point.binding)}"
        )
