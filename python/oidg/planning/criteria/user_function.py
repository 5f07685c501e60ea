"""Calls a user's objective function, checks what it returns, and finds its slopes.

The function takes a `BatchEvaluation`, and returns for each plan the number to minimise.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from oidg.analysis.evaluation.batch import BatchEvaluation
from oidg.model.errors import InputError, listing
from oidg.model.feeder import Feeder
from oidg.model.values import Floats, Ints
from oidg.solvers.injections import InjectionBatch
from oidg.solvers.interface import FlowIndices

BatchFunction: TypeAlias = Callable[[BatchEvaluation], ArrayLike]

#: The figures of a batch by which the function is differentiated. `violation` is not among them,
#: since the searches keep the limits themselves.
FIGURES = (*FlowIndices._fields[:-1], "lambda_max")
#: The increment of a finite difference, as a share of the figure. For a unit's power, it is a share
#: of the feeder's load.
_INCREMENT = 1e-6
#: A figure that is smaller than this takes its increment as if it were this large.
_SMALLEST_FIGURE = 1e-6
#: An idle unit is differenced at a size of this many times the width of a difference.
_IDLE_SIZE = 100
#: Differences to either side that are further apart than this share show a kink or a jump.
_SMOOTH_SHARE = 0.01
#: A plan's value alone and in a batch may differ by this share, which allows for single precision.
_REPEATABLE_SHARE = 1e-4


class Slopes(NamedTuple):
    """The function's value for one plan, and its partial derivatives there."""

    value: float
    #: By each of the `FIGURES`.
    by_figure: dict[str, float]
    #: By (MW or Mvar, unit), with all figures held. They are 0 unless it reads `p_mw` or `q_mvar`.
    by_power: Floats


class UserFunction:
    """A function of plans with `n_dg` units on the bus rows `sites`.

    The polish also tries plans with fewer units, and with one more. The function always sees
    `n_dg` of them, in the order of the bus table, as a result lists them.
    """

    def __init__(self, function: BatchFunction, feeder: Feeder, n_dg: int, sites: Ints) -> None:
        self._function, self._feeder, self._n_dg = function, feeder, n_dg
        self._idle_sites, self._is_known_repeatable = sites[:n_dg], False
        self._power_increment_mw = _INCREMENT * (abs(feeder.buses.p_load_mw).sum() or 1.0)

    def values(
        self, plans: InjectionBatch, found: FlowIndices, noses: Callable[[], Floats]
    ) -> Floats:
        """The value of each plan; inf for one that is unsolved, or that the function rules out."""
        values, rows = np.full(len(plans.buses), np.inf), np.flatnonzero(found.violation < np.inf)
        if not rows.size:
            return values
        shown = self._with_n_dg(plans)[0]

        def batch_of(some: Ints) -> BatchEvaluation:
            figures = FlowIndices._make(column[some] for column in found)
            return BatchEvaluation.of(
                self._feeder, shown.rows(some), figures, lambda: noses()[some]
            )

        own = self._call(batch_of(rows))
        if plans.buses.shape[1] == self._n_dg:
            self._require_numbers(own, shown.rows(rows))
        if len(rows) > 1 and not self._is_known_repeatable:
            ends = np.array([0, -1])
            alone = np.concatenate([self._call(batch_of(rows[[end]])) for end in ends])
            _require_same(alone, own[ends])
            self._is_known_repeatable = True
        values[rows] = np.where(np.isfinite(own), own, np.inf)
        return values

    def slopes(
        self, plan: InjectionBatch, found: FlowIndices, nose: Callable[[], float]
    ) -> Slopes | None:
        """The slopes at one solved plan, or None if the function rules it out.

        They come from one call of the function, on copies of the plan in which one figure or one
        unit's power is changed a little. No power flow is solved for those copies.
        """
        (shown, place), count, n_dg = self._with_n_dg(plan), len(FIGURES), self._n_dg
        # λmax is varied by a factor, so that it is not computed unless the function reads it.
        x = np.concatenate([*found[:-1], [1.0], shown.p_mw[0], shown.q_mvar[0]])
        increments = _INCREMENT * np.fmax(abs(x), _SMALLEST_FIGURE)
        increments[count:] = self._power_increment_mw
        # By (figure or power, side, the variable that is changed).
        changes = np.diag(increments)[:, None] * np.array([[-1.0], [0.0], [1.0]])
        changes[count:, :, count:] += self._off_zero(x[count:].reshape(2, n_dg))[:, None]
        columns = x[:, None] + np.column_stack([np.zeros(len(x)), changes.reshape(len(x), -1)])
        copies = InjectionBatch(
            np.repeat(shown.buses, columns.shape[1], axis=0),
            columns[count : count + n_dg].T,
            columns[count + n_dg :].T,
        )
        # The violation is shown as 0, so that a penalty on it puts no kink right at a limit.
        figures = FlowIndices._make([*columns[: count - 1], np.zeros(columns.shape[1])])
        values = self._call(
            BatchEvaluation.of(self._feeder, copies, figures, lambda: nose() * columns[count - 1])
        )
        if not np.isfinite(values[0]):
            if plan.buses.shape[1] == n_dg:
                self._require_numbers(values[:1], shown)
            return None
        slopes = _differences(values[1:].reshape(3, -1)) / increments
        if slopes[count - 1]:
            slopes[count - 1] /= nose()
        by_power = slopes[count:].reshape(2, n_dg)[:, place[0]]
        return Slopes(
            float(values[0]), dict(zip(FIGURES, slopes[:count].tolist(), strict=True)), by_power
        )

    def _off_zero(self, powers: Floats) -> Floats:
        """Where each unit is differenced, as a shift by (power, the power that is changed).

        `powers` are by (MW or Mvar, unit). An idle unit is taken as a very small one with the power
        factor of the others, because a cost by MVA has a kink at 0, and a fixed cost a jump. No
        unit's MW is lowered below 0.
        """
        least_mw, total = 2 * self._power_increment_mw, powers.sum(axis=1)
        direction = total / np.hypot(*total) if total.any() else np.array([1.0, 0.0])
        shifts = np.outer(direction, _IDLE_SIZE * least_mw * (np.hypot(*powers) < least_mw))
        shifts[0] += least_mw * (powers[0] + shifts[0] < least_mw)
        units = np.tile(np.arange(self._n_dg), 2)
        return np.asarray(shifts.reshape(-1, 1) * (units[:, None] == units))

    def _with_n_dg(self, plans: InjectionBatch) -> tuple[InjectionBatch, Ints]:
        """The plans as the function sees them, and by (plan, unit) the column of each unit there.

        Missing units are idle ones on the first free sites, as in a result, and their columns come
        last. The power of an extra unit is added to that of the unit before it.
        """
        (count, units), n_dg = plans.buses.shape, self._n_dg
        buses, p_mw, q_mvar = plans[:3]
        if units < n_dg:
            is_taken = (buses[:, :, None] == self._idle_sites).any(axis=1)
            free = self._idle_sites[np.argsort(is_taken, axis=1, kind="stable")[:, : n_dg - units]]
            buses = np.hstack([buses, free])
            p_mw, q_mvar = (np.hstack([own, np.zeros(free.shape)]) for own in (p_mw, q_mvar))
        elif units > n_dg:
            buses = buses[:, :n_dg]
            p_mw, q_mvar = (np.add.reduceat(own, np.arange(n_dg), axis=1) for own in (p_mw, q_mvar))
        order = np.argsort(buses, axis=1, kind="stable")
        at = np.arange(count)[:, None], order
        return InjectionBatch(buses[at], p_mw[at], q_mvar[at]), np.argsort(order, axis=1)

    def _call(self, batch: BatchEvaluation) -> Floats:
        """What the function returns. It raises unless that is one real number for each plan."""
        count = len(batch)
        try:
            with np.errstate(all="ignore"):  # a NaN gets an error of its own, which names the plan
                returned = self._function(batch)
        except Exception as error:
            raise InputError(
                f"The objective function raised {type(error).__name__}: {str(error).rstrip('.')}. "
                "It is given many plans at once, as arrays. Try it on a result of "
                "oidg.evaluate_batch."
            ) from error
        return one_number_each(returned, count, "The objective function", "plan")

    def _require_numbers(self, values: Floats, plans: InjectionBatch) -> None:
        """Raise for the first value that is NaN or -inf. Neither can be ranked."""
        for row in np.flatnonzero(~(values > -np.inf))[:1]:
            labels, units = self._feeder.buses.label, zip(*(c[row] for c in plans[:3]), strict=True)
            plan = listing(f"{labels[bus]}:{p:.4g}:{q:.4g}" for bus, p, q in units)
            hint = ""
            if not self._feeder.has_stability_index:
                hint = " On an unbalanced or meshed feeder, vsi is NaN for every plan."
            elif not (plans.p_mw[row].all() or plans.q_mvar[row].all()):
                hint = " Units can have the size 0, unless you give size_min_mw."
            raise InputError(
                f"The objective function returned {'NaN' if np.isnan(values[row]) else '-inf'} for "
                f"the plan {plan} (bus:MW:Mvar), whose power flow is solved. Return a number, or "
                f"inf to rule a plan out.{hint}"
            )


def one_number_each(returned: object, count: int, name: str, item: str) -> Floats:
    """What the function `name` has returned for `count` of an `item`, as floats. Else it raises."""
    try:
        values = np.asarray(returned)
    except ValueError:  # rows of different lengths
        values = np.asarray(None)
    if values.dtype.kind not in "biuf":
        kind = f"an array of {values.dtype}" if values.ndim else type(returned).__name__
        raise InputError(f"{name} must return real numbers, one for each {item}, not {kind}.")
    if values.shape != (count,):
        found = f"the shape {values.shape}" if values.ndim else "a single number"
        raise InputError(
            f"{name} must return one number for each {item}, an array of the shape ({count},), "
            f"and it returned {found}. To sum within each {item}, use sum(axis=1)."
        )
    return values.astype(np.float64)


def _require_same(alone: Floats, in_batch: Floats) -> None:
    size = abs(in_batch[np.isfinite(in_batch)]).max(initial=0.0)
    if not np.allclose(alone, in_batch, rtol=0, atol=_REPEATABLE_SHARE * size, equal_nan=True):
        raise InputError(
            "The objective function gives a plan another value alone than among other plans, so "
            "its values cannot be compared. Scale by constants, such as the figures without DG, "
            "and not by a batch's own mean or maximum. Draw no random numbers in it."
        )


def _differences(values: Floats) -> Floats:
    """The change for one increment of each variable, from values by (below, at or above, variable).

    It is the central difference where the function is smooth. At a kink or a jump it is the smaller
    of the two one-sided differences, and it is 0 if the function has no value on either side.
    """
    with np.errstate(invalid="ignore"):
        backward, forward = np.diff(values, axis=0)
        is_smooth = abs(forward - backward) < _SMOOTH_SHARE * (abs(forward) + abs(backward))
        is_forward = np.isnan(backward) | (abs(forward) <= (1 + _SMOOTH_SHARE) * abs(backward))
        one_sided = np.where(is_forward, forward, backward)
        change = np.where(is_smooth, (forward + backward) / 2, one_sided)
    return np.where(np.isfinite(change), change, 0.0)
