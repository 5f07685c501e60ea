"""Read a generator of model 3, which holds its voltage within limits on Q."""

import math

from oidg.io.messages import NotRunError
from oidg.io.opendss.controlled import (
    POWER_SHARE,
    SENSING_PU,
    ControlledUnit,
    Terminals,
)
from oidg.io.opendss.elements import DssElement, Phasors
from oidg.model.inverter_control import Control

#: A generator's P comes from its currents. Rounding to this many digits of a MW removes the noise.
_MW_DIGITS = 7


def holding_unit(generator: DssElement, terminals: Terminals, node_kv: Phasors) -> ControlledUnit:
    """Return the generator as a unit. `node_kv` is the solution in which it had its power."""
    values, s_mva = generator.values, terminals.s_mva
    # The engine divides the voltage across any delta by √3, even across a single phase.
    own_kv = values["kv"] * math.sqrt(3) ** ((values["conn"] == "delta") - (values["phases"] > 1))
    least_mvar, most_mvar = values["minkvar"] / 1000, values["maxkvar"] / 1000
    if least_mvar > most_mvar:
        raise NotRunError("its minkvar is above its maxkvar")
    error_pu = terminals.mean_kv(node_kv) / own_kv - values["vpu"]
    limit_mvar = least_mvar if error_pu > 0 else most_mvar
    is_at_limit = abs(s_mva.imag - limit_mvar) <= POWER_SHARE * max(abs(s_mva), abs(limit_mvar))
    if abs(error_pu) > SENSING_PU and not is_at_limit:
        raise NotRunError(
            "in OpenDSS's solution it is neither at its Vpu nor at a limit on Q. Check its PVFactor"
        )
    control = Control(
        v_set_pu=values["vpu"],
        q_min_mvar=least_mvar,
        q_max_mvar=most_mvar,
        works_without_output=True,
    )
    return ControlledUnit(terminals.as_dg(round(s_mva.real, _MW_DIGITS) + 0.0, control), own_kv)
