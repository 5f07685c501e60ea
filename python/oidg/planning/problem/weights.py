"""The weighted sum of indices that many papers minimise, and the option that gives its weights.

Each index is divided by its value without DG, which has the subscript 0. An index that is better
when it is higher enters upside down. So without DG, the sum is that of the weights:

    w_loss·loss/loss₀ + w_q_loss·q_loss/q_loss₀ + w_vp·VP/VP₀ + w_vsi·VSI₀/VSI + w_λ·λmax₀/λmax
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from oidg.analysis.evaluation.batch import BatchEvaluation, indices_over
from oidg.analysis.steps.operating_points import OperatingPoint, Steps
from oidg.model.errors import InputError
from oidg.model.options import Syntax
from oidg.model.values import Floats, as_choice, as_number
from oidg.solvers.injections import NO_PLAN


class _Index(NamedTuple):
    #: Its attribute in a `BatchEvaluation`.
    figure: str
    is_raised: bool


#: By the name that users give.
INDICES = {
    "loss": _Index("p_loss_mw", is_raised=False),
    "q_loss": _Index("q_loss_mvar", is_raised=False),
    "vp": _Index("vp", is_raised=False),
    "vsi": _Index("vsi", is_raised=True),
    "lambda_max": _Index("lambda_max", is_raised=True),
}
#: The indices also go by the names of a batch's arrays, and λmax by that of its objective.
_OTHER_NAMES = {index.figure: key for key, index in INDICES.items()} | {"loadability": "lambda_max"}
EXAMPLE = "loss=1,vp=0.6,vsi=0.35"
#: An index that is smaller than this without DG is only rounding.
_LEAST_BASE = 1e-14


def as_weights(name: str, given: Any) -> dict[str, float]:
    """The weights by index, in the order of `INDICES`, from a mapping or from text."""
    weights: dict[str, float] = {}
    for word, value in given.items() if isinstance(given, Mapping) else _pairs(name, given):
        key = str(word).strip().lower().replace("-", "_")
        key = as_choice(f"Each index of {name}", _OTHER_NAMES.get(key, key), list(INDICES))
        if key in weights:
            raise InputError(f"{name} has {key} twice. Give each index one weight.")
        weights[key] = as_number(f"The weight of {key}", value)
        if weights[key] < 0:
            raise InputError(
                f"The weight of {key} must not be negative. Every index enters the sum in the "
                "form that is better when it is lower."
            )
    if not any(weights.values()):
        raise InputError(f"{name} must have a weight above 0, as in {EXAMPLE}.")
    return {key: weights[key] for key in INDICES if key in weights}


def _pairs(name: str, text: Any) -> list[tuple[str, float]]:
    try:
        items = (item.split("=") for item in text.split(","))
        return [(word, float(number)) for word, number in items]
    except (AttributeError, TypeError, ValueError):
        raise InputError(
            f"{name} must give indices with their weights, as in {EXAMPLE}, not {text!r}."
        ) from None


def _as_text(weights: Mapping[str, float]) -> str:
    return ",".join(f"{key}={weight!r}".removesuffix(".0") for key, weight in weights.items())


WEIGHTS = Syntax(str, to_plain=_as_text)


class WeightedSum:
    """The sum on one feeder, as a function of a batch. Making it raises if it has no meaning."""

    def __init__(self, steps: Steps, weights: Mapping[str, float]) -> None:
        # This is the feeder with its controls acting, even where the search holds them.
        table, no_plan = steps.table, NO_PLAN.as_batch()
        feeder, found = table.feeder, indices_over([OperatingPoint(table, np.ones(1))], no_plan, 1)
        before = BatchEvaluation.of(feeder, no_plan, found, lambda: table.solver.noses(no_plan, 1))
        if found.violation[0] == np.inf:
            raise InputError(
                f"The weighted sum is relative to the indices without DG, but then {feeder.name} "
                "has no power flow solution. Lower the load, or choose another objective."
            )
        if weights.get("vsi") and not feeder.has_stability_index:
            raise InputError(
                f"VSI is defined only on a balanced radial feeder, and {feeder.name} is "
                f"{'unbalanced' if feeder.circuit else 'meshed'}. Leave vsi out of the weights."
            )
        #: Each index that counts, with its weight and its value without DG.
        self._parts: list[tuple[_Index, float, float]] = []
        for key, weight in weights.items():
            if weight:
                base = float(getattr(before, INDICES[key].figure)[0])
                if not _LEAST_BASE < base < np.inf:
                    raise InputError(
                        f"Without DG, {key} is {base:.3g} on {feeder.name}, so nothing can be "
                        f"relative to it. Leave {key} out of the weights."
                    )
                self._parts.append((INDICES[key], weight, base))

    def __call__(self, batch: BatchEvaluation) -> Floats:
        total = np.zeros(len(batch))
        for (figure, is_raised), weight, base in self._parts:
            values = getattr(batch, figure)
            total += weight * (base / values if is_raised else values / base)
        return total
