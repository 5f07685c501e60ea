"""Floors and caps on other objectives than the one that is optimised."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from oidg.analysis.evaluation.base_case import BaseCase
from oidg.analysis.evaluation.result import Evaluation
from oidg.analysis.limits.constraints import Constraint, Kind
from oidg.model.errors import InputError
from oidg.model.values import as_number
from oidg.planning.criteria.base import Criterion, Scaled
from oidg.planning.problem.objectives import Headroom, Loadability, Objective, objective_named

_AMOUNT = re.compile(r"\s*(\S+?)\s*(%|[kmg]wh?)?\s*", re.IGNORECASE)
_PREFIXES = {"k": 1e-3, "m": 1.0, "g": 1e3}


class Requirement(NamedTuple):
    """An objective that must be no worse than `limit`."""

    kind: Kind
    objective: Objective
    limit: float
    unit: str = ""

    def criterion(self) -> Criterion:
        """Its margin, as a share of the limit."""
        objective = self.objective
        return Scaled(objective, self.limit, objective.sign + objective.accuracy / self.limit)

    def constraints(self, result: Evaluation) -> Iterator[Constraint]:
        """The verdict, unless the plan lacks a value because it breaks another limit."""
        value = self.objective.value(result.after, result.dgs)
        if value is not None:
            is_upper = self.objective.sign < 0
            yield Constraint(
                kind=self.kind, value=value, limit=self.limit, unit=self.unit, is_upper=is_upper
            )


def requirements_of(
    base_case: BaseCase,
    min_lambda_max: float | None,
    min_headroom: float | None,
    max_loss: float | str | None,
) -> Iterator[Requirement]:
    """Those that these options of `optimize` state."""
    if min_lambda_max is not None:
        floor = as_number("min_lambda_max (--min-lambda-max)", min_lambda_max, above=0)
        yield Requirement("lambda_max", Loadability(base_case.steps), floor)
    if min_headroom is not None:
        floor = as_number("min_headroom (--min-headroom)", min_headroom)
        if floor < 1:
            raise InputError(
                f"A headroom of {floor:g} is less than today's load. It is a factor: for 30 % more "
                "load, give --min-headroom 1.3."
            )
        yield Requirement("headroom", Headroom(base_case.steps), floor)
    if max_loss is not None:
        yield loss_cap(base_case, _loss_limit(base_case, max_loss))


def loss_cap(base_case: BaseCase, limit: float) -> Requirement:
    """A cap in MW, or over a profile in MWh."""
    loss = objective_named("loss", base_case.profile)(base_case.steps)
    return Requirement("loss", loss, limit, "MWh" if base_case.profile else "MW")


def _loss_limit(base_case: BaseCase, given: float | str) -> float:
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
    return amount * _PREFIXES[unit[:1].lower() or "m"]
