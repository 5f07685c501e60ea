"""Warnings about drawbacks of a plan that are easily missed, because they violate no limit.

No search is run to try the option that a warning names. So a warning says what the option rules
out, and never that a plan will be found with it.
"""

from collections.abc import Iterator

from oidg.analysis.evaluation.state import State
from oidg.model.dg import DG

#: The light load that a warning suggests. Few feeders fall below this share of their peak.
_USUAL_LIGHT_LOAD = 0.3
#: A unit that supplies less than this share of its size does little for λmax.
_LITTLE_OUTPUT = 0.25
#: A smaller relative rise of the losses would print as 0.0 %.
_NOTICEABLE_RISE = 5e-4


def output_warning(after: State) -> Iterator[str]:
    """Warn if λmax is set at a step where the units supply little, as solar does in the evening."""
    nose = after.nose_point
    if nose is None:
        return
    output = nose.highest_output(after._plan)
    if output < _LITTLE_OUTPUT:
        effect = f"supply only {100 * output:.0f} % of their size"
        effect = effect if output else "supply nothing, so no plan can raise it further"
        yield (
            f"λmax is set {nose.when}, where the new units {effect}: --objective loss or hosting "
            "may suit such units better."
        )


def warnings_of(
    dgs: tuple[DG, ...], before: State, after: State, light_load: float | None
) -> Iterator[str]:
    """Warn if the plan violates a limit at a light load that was not checked, or raises losses."""
    if all(dg.is_idle for dg in dgs):
        return
    light = after.light_limit
    if light and light.load_factor and after.step is None and light_load is None:
        share = _USUAL_LIGHT_LOAD if light.load_factor > _USUAL_LIGHT_LOAD else 0
        yield (
            f"Below {100 * light.load_factor:.3g} % of today's load the plan breaks the {light}: "
            f"--light-load {share} rules out plans that break a limit at {100 * share:.0f} % load."
        )
    old, new = (
        state.p_loss_mw if state.step is None else state.loss_mwh for state in (before, after)
    )
    if old and new and new > old * (1 + _NOTICEABLE_RISE):
        yield (
            f"The plan raises the losses by {100 * (new / old - 1):.1f} %: --max-loss 100% rules "
            "out plans that raise them."
        )
