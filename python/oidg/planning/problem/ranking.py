"""Which of two plans is better. Every search ranks plans and configurations by this one rule:

1. The plan that is closer to keeping the rules for units comes first. Those are the penetration
   cap and distinct sites, and they lead because any plan can be changed to keep them.
2. Then comes the plan that is closer to keeping the limits and the requirements.
3. Only then does the objective decide. So no gain in it makes up for a violation.
"""

from typing import Any, NamedTuple

import numpy as np

from oidg.model.values import Bools, Floats, Ints

#: Scaled values, and violations, that are closer together than this count as equal.
VALUE_TOLERANCE = 1e-7
#: What Vortex search subtracts for a violation of 1 pu, or of a whole rating or cap. Scaled values
#: are near 1, and passing a limit gains far less than this, so no violation pays.
PENALTY_FACTOR = 100.0
#: The violation of a plan whose power flow has no solution. No solved plan comes near it.
UNSOLVED = 1e3


class Score(NamedTuple):
    """How good one plan is. Both violations are 0 for a feasible plan."""

    #: The objective, scaled to be near 1 and signed so that higher is better.
    value: float
    #: The worst violation of a limit or a requirement: in pu, or as a share of the limit.
    violation: float
    #: The share by which the cap is passed, plus the number of units that share a site.
    rule_violation: float = 0.0

    @property
    def rank(self) -> tuple[float, ...]:
        """A sort key that puts the best plan first."""
        return _sort_keys(self)

    @property
    def is_feasible(self) -> bool:
        """Whether the plan keeps every rule, limit and requirement."""
        return not (self.violation or self.rule_violation)

    def beats(self, other: "Score") -> bool:
        """Whether this plan ranks first by more than the error of the solvers.

        A search that moves only to plans which beat its own cannot be led in circles by rounding.
        If either plan has a violation, only that is compared. Having none beats having any.
        """
        for own, others in zip(self.rank[:-1], other.rank, strict=False):
            if own or others:
                return own < others - min(VALUE_TOLERANCE, others / 2)
        return self.value > other.value + VALUE_TOLERANCE


#: Every plan ranks before this.
WORST = Score(-np.inf, np.inf, np.inf)


class Scores(NamedTuple):
    """The fields of `Score`, as arrays with an entry for each plan of a batch."""

    value: Floats
    violation: Floats
    rule_violation: Floats

    def of(self, row: int) -> Score:
        """The score of one plan."""
        return Score(*(float(column[row]) for column in self))

    def at(self, rows: Ints | Bools) -> "Scores":
        """The scores of some plans."""
        return Scores._make(column[rows] for column in self)

    def order(self) -> Ints:
        """The rows of all plans, best first."""
        return np.lexsort(_sort_keys(self)[::-1])

    def rank_before(self, other: Score) -> Bools:
        """Which plans rank before another plan, by however little."""
        is_before, is_tied = np.zeros(len(self.value), np.bool_), True
        for own, others in zip(_sort_keys(self), other.rank, strict=True):
            is_before |= is_tied & (own < others)
            is_tied &= own == others
        return is_before

    @property
    def penalised(self) -> Floats:
        """One number for each plan, which stands in for the ranking in Vortex search."""
        return self.value - PENALTY_FACTOR * (self.violation + self.rule_violation)


def _sort_keys(scores: Score | Scores) -> tuple[Any, ...]:
    """The rule itself: what is compared first, second and third. Less is better in each."""
    return scores.rule_violation, scores.violation, -scores.value


def unsolved_violation(noses: Floats) -> Floats:
    """The violation of plans that have no power flow solution, from their λmax.

    Among overloaded plans, the one with the higher λmax is closer to having a solution. A
    plan that fails for another reason ranks last.
    """
    return UNSOLVED + np.where(noses < 1, 1 - noses, 1)
