"""Local search by branch exchange.

A configuration is a set of open switches that leaves the feeder radial. A branch exchange closes
one of them and opens another switch on the loop that this makes, so the feeder is radial again. The
descent scores every possible exchange, takes the best, and repeats until none is an improvement.
"""

import math
import time

from oidg.model.values import Ints
from oidg.planning.switching.scorer import ConfigurationScorer, ScoredBatch, ScoredConfiguration
from oidg.solvers.injections import NO_PLAN, Injections


def neighbours(
    scorer: ConfigurationScorer, configuration: Ints, plan: Injections = NO_PLAN
) -> ScoredBatch:
    """Score every configuration that is one exchange away and keeps the cap on operations."""
    switches = scorer.switches
    others = switches.loops.exchanges(configuration)
    return scorer(others[switches.newly_opened(others) <= switches.most_newly_opened], plan)


def descend(
    scorer: ConfigurationScorer, start: Ints, plan: Injections = NO_PLAN, deadline: float = math.inf
) -> ScoredConfiguration:
    """The local optimum that exchanges reach from `start`, with the units of `plan` held fixed.

    At `deadline`, which is a time of `time.monotonic`, it returns the best so far.
    """
    best = scorer(start[None], plan).best()
    while time.monotonic() < deadline:
        others = neighbours(scorer, best.open, plan)
        if not others.rank_before(best).any():
            break
        best = others.best()
    return best
