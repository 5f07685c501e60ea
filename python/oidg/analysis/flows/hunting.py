"""The warning about controls that hunt: they undo each other's moves, and never settle."""

from oidg.analysis.flows.power_flow import PowerFlow
from oidg.model.errors import listing

TODAY = "at today's load"


def hunting_warning(flow: PowerFlow | None, when: str = TODAY) -> tuple[str, ...]:
    """One warning if any control hunts in this flow. `when` names its step."""
    if flow is None or flow.phases is None or not flow.phases.hunting:
        return ()
    return (
        f"These controls do not settle {when}: {listing(flow.phases.hunting)}. They keep switching "
        "back and forth, and the figures are for one of the states that they go through. Widen "
        "their bands, or hold all controls with --taps frozen.",
    )
