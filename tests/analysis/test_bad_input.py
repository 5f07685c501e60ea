import math

import numpy as np
import pytest

import oidg
from random_feeders import line


def feeder(from_bus, to_bus, **changes):
    return line(from_bus=from_bus, to_bus=to_bus, **changes)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: feeder([1, 2, 3, 4], [2, 3, 4, 2]),
            "branches (2-3, 3-4, 4-2|4-2, 3-4, 2-3) form a loop",
        ),
        (lambda: feeder([1, 2, 3], [2, 3, 1]), "form a loop"),
        (lambda: feeder([1, 3], [2, 4]), r"island.*bus 3, 4 \(branches 3-4\)"),
        (lambda: feeder([1, 3], [2, 2]), "buses 1, 3 could be the source"),
        (lambda: feeder([], []), "no source"),
        (lambda: feeder([1, 2], [2]), "from_bus has 2 values and to_bus 1"),
        (lambda: feeder([1], [2.5]), "2.5 is not a bus label"),
        (lambda: line(source=9), "no bus 9"),
        (lambda: line(r_ohm=[math.nan]), "r_ohm of branch 1-2 is nan"),
        (lambda: line(r_ohm=-1), "of branch 1-2 is -0.01. It must be .* 0 or more"),
        (lambda: oidg.lambda_max(line(r_ohm=1e300)), "beyond the range"),
        (lambda: line(x_ohm=[1, 2]), "x_ohm has 2 values for 1 rows"),
        (lambda: line(p_mw=["much"]), "p_mw must hold real numbers"),
        (lambda: line(base_kv=0), "base_kv must be above 0"),
        (lambda: oidg.DG(2, math.nan), "p_mw of the DG at bus 2 must be a finite number"),
        (lambda: oidg.DG.parse("2:-1"), "negative MW"),
        (lambda: oidg.DG.parse("61"), "BUS:MW"),
        (lambda: oidg.Limits(v_min_pu=95), "0.95 for 95 %"),
        (lambda: oidg.Limits(v_min_pu=1.2), "must be below the upper"),
        (lambda: oidg.lambda_max("case96"), "Did you mean 'case69'"),
        (lambda: oidg.lambda_max("case69", [oidg.DG(70, 1)]), "no bus 70"),
        (lambda: oidg.lambda_max("case69", [(61, 1.0)]), "list of oidg.DG"),
        (lambda: oidg.lambda_max("case69", method="bisect"), "Did you mean 'bisection'"),
        (lambda: oidg.lambda_max("case69", tol=0), "tol must be above 0"),
        (lambda: oidg.power_flow("case69", load_factor=-1), "at least 0"),
        (lambda: oidg.evaluate("case69", penetration=60), "write 0.6 or 60%"),
        (lambda: oidg.lambda_max_batch("case69", [[0]], [[1]]), "no bus 0"),
        (lambda: oidg.lambda_max_batch("case69", [[-5]], [[1]]), "no bus -5"),
        (lambda: oidg.lambda_max_batch("case69", [[2**63 - 1]], [[1]]), "no bus 9223"),
        (lambda: oidg.lambda_max_batch("case69", [[None]], [[1]]), "None is not a bus label"),
        (lambda: oidg.lambda_max_batch("case69", [[2], [3]], [[1], [np.nan]]), r"p_mw\[1, 0\]"),
        (lambda: oidg.lambda_max_batch("case69", [[2]], [[1j]]), "real numbers"),
        (lambda: oidg.lambda_max_batch("case69", [2, 3], [1, 1]), r"shape \(plans, units\)"),
        (lambda: oidg.lambda_max_batch("case69", [[2, 3]], [[1, 1, 1]]), "share one shape"),
        (lambda: oidg.lambda_max_batch("case69", [[2]], [[1]], threads=0), "at least 1"),
    ],
)
def test_the_message_names_the_cause(call, message):
    with pytest.raises(oidg.InputError, match=message):
        call()
