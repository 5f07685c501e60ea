"""The feeder and the plan that the options of a call describe."""

from oidg.model.dg import DG, with_control
from oidg.model.feeder import Feeder
from oidg.model.options import Settings


def studied_feeder(feeder: Feeder, settings: Settings) -> Feeder:
    """The feeder with the `existing` units, and with a solver for any controls of the new ones."""
    feeder = feeder.with_generation(settings["existing"])
    has_controls = settings.get("control") or any(dg.control for dg in settings.get("dgs", ()))
    return feeder.for_controls() if has_controls else feeder


def studied_plan(feeder: Feeder, settings: Settings) -> tuple[DG, ...]:
    """The units `dgs` with the feeder's own labels. Those without a control get the `control`."""
    return feeder.with_own_labels(with_control(settings["dgs"], settings["control"]))
