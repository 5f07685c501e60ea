"""Branch exchange: take the best single exchange, for as long as one helps."""

from oidg.model.values import Ints
from oidg.planning.switching.scorer import Configuration, ConfigurationScorer, Scored
from oidg.solvers.injections import NO_PLAN, Injections


def neighbours(
    scorer: ConfigurationScorer, configuration: Ints, plan: Injections = NO_PLAN
) -> Scored:
    """The configurations that are one exchange away, and within the cap on operations."""
    switches = scorer.switches
    others = switches.loops.exchanges(configuration)
    return scorer(others[switches.opened(others) <= switches.most_opened], plan)


def descend(scorer: ConfigurationScorer, start: Ints, plan: Injections = NO_PLAN) -> Configuration:
    """A configuration that no single exchange improves, with this plan in place."""
    best = scorer(start[None], plan).best()
    while (others := neighbours(scorer, best.open, plan)).beat(best).any():
        best = others.best()
    return best
