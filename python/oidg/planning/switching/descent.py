"""Branch exchange: take the best single exchange, for as long as one helps."""

from oidg.model.values import Ints
from oidg.planning.switching.scorer import ConfigurationScorer, Scored
from oidg.solvers.interface import NO_PLAN, Injections


def neighbours(
    judge: ConfigurationScorer, configuration: Ints, plan: Injections = NO_PLAN
) -> Scored:
    """The configurations that are one exchange away, and within the cap on operations."""
    switches = judge.switches
    others = switches.loops.exchanges(configuration)
    return judge(others[switches.opened(others) <= switches.most_opened], plan)


def descend(judge: ConfigurationScorer, start: Ints, plan: Injections = NO_PLAN) -> Scored:
    """A configuration that no single exchange improves, with this plan in place."""
    best = judge(start[None], plan).at(0)
    while (others := neighbours(judge, best.open, plan)).beats(best).any():
        best = others.best()
    return best
