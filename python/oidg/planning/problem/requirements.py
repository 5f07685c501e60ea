"""Floors and caps on quantities that could be objectives too: λmax, the headroom and the loss."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from oidg.analysis.evaluation.base_case import BaseCase
from oidg.analysis.evaluation.result import Evaluation
from oidg.analysis.limits.constraints import Constraint, Kind
from oidg.model.errors import InputError
from oidg.model.options import Settings
from oidg.model.values import as_number
from oidg.planning.criteria.base import Criterion, Scaled
from oidg.planning.problem.objectives import HEADROOM, LOADABILITY, Objective, objective_named

#: A number with an optional unit, such as "100%", "150kW" or "0.9 GWh".
_AMOUNT = re.compile(r"\s*(\S+?)\s*(%|[kmg]wh?)?\s*", re.IGNORECASE)
_MEGA_PER_PREFIX = {"k": 1e-3, "m": 1.0, "g": 1e3}


class Requirement(NamedTuple):
    """An objective whose value must be no worse than `limit`. `kind` names it in a result."""

    kind: Kind
    objective: Objective
    limit: float
    unit: str = ""

    def margin(self, criterion: Criterion) -> Criterion:
        """The objective's criterion as a constraint: how far inside the limit, as a share of it."""
        objective = self.objective
        # The criterion is sign·value, so at the limit it is `sign` once it is divided by the limit.
        # The margin is tightened by the accuracy of the value.
        return Scaled(criterion, self.limit, objective.sign + objective.accuracy / self.limit)

    def constraints(self, result: Evaluation) -> Iterator[Constraint]:
        """The plan's value beside the limit, unless it has no value, as when its flow fails."""
        value = self.objective.value(result.after, result.dgs)
        if value is not None:
            is_upper = self.objective.sign < 0
            yield Constraint(
                kind=self.kind, value=value, limit=self.limit, unit=self.unit, is_upper=is_upper
            )


def requirements_of(base_case: BaseCase, settings: Settings) -> Iterator[Requirement]:
    """The requirements that a search's options state."""
    if settings["min_lambda_max"] is not None:
        yield Requirement("lambda_max", LOADABILITY, settings["min_lambda_max"])
    if settings["min_headroom"] is not None:
        yield Requirement("headroom", HEADROOM, settings["min_headroom"])
    if settings["max_loss"] is not None:
        yield loss_cap(base_case, _loss_limit(base_case, settings["max_loss"]))


def loss_cap(base_case: BaseCase, limit: float) -> Requirement:
    """A cap on the loss. `limit` is in MW, or over a profile in MWh."""
    loss = objective_named("loss", base_case.profile)
    return Requirement("loss", loss, limit, "MWh" if base_case.profile else "MW")


def _loss_limit(base_case: BaseCase, given: float | str) -> float:
    """The option `max_loss` in MW, or over a profile in MWh."""
    name, own_unit = "max_loss (--max-loss)", "MWh" if base_case.profile else "MW"
    forms = f"a share of the loss without DG (100%), or an amount such as 150k{own_unit[1:]}"
    unit = ""
    if isinstance(given, str):
        match = _AMOUNT.fullmatch(given)
        text, unit = match.groups("") if match else ("", "")
        try:
            given = float(text)
        except ValueError:
            raise InputError(f"{name} must be {forms}, not {given!r}.") from None
    amount, steps = as_number(name, given, above=0), base_case.steps
    if unit == "%":
        before = objective_named("loss", base_case.profile).value(base_case.today.before, ())
        if not before:
            raise InputError(
                f"Without DG there is no loss to take a share of. Give {name} in {own_unit}."
            )
        return amount / 100 * before
    if unit and unit[1:].lower() != own_unit[1:].lower():
        raise InputError(f"The loss is in {own_unit} here. Give {name} as {forms}.")
    if not unit and amount > abs(steps.total_mw(is_load=True)) @ steps.hours:
        raise InputError(
            f"A loss of {amount:g} {own_unit} is more than the whole load. Give {name} as {forms}."
        )
    return amount * _MEGA_PER_PREFIX[unit[:1].lower() or "m"]
