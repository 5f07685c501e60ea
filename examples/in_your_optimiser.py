"""λmax inside someone else's optimiser: SciPy's differential evolution, a population per call.

It places two units of 1 MW and 0.5 Mvar, and ignores the voltage and thermal limits.
"""

import numpy as np
from scipy.optimize import differential_evolution

import oidg

feeder = oidg.load_feeder("case33mg")


def cost(population: np.ndarray) -> np.ndarray:
    buses = np.rint(population.T).astype(int)  # (plans, units)
    noses = oidg.lambda_max_batch(feeder, buses, p_mw=1.0, q_mvar=0.5)
    return -np.nan_to_num(noses)  # NaN marks a plan without an operating point


found = differential_evolution(
    cost, [(2, 33)] * 2, integrality=True, vectorized=True, updating="deferred", tol=1e-6, rng=0
)
print(f"Buses {sorted(found.x.astype(int).tolist())} give λmax {-found.fun:.4f}")
