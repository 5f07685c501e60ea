"""Prints the tables of docs/performance.md: all of them, or those named as arguments."""

import os
import sys

# A progress bar takes much of tensorpowerflow's time, and tqdm reads this as it is imported.
os.environ["TQDM_DISABLE"] = "1"

import against_peers
import grids
import hosting_steps
import inverters
import own_objective
import planning
import proofs
import scaling
import switching
import three_phase
import three_phase_size
import year

TABLES = {
    "peers": against_peers.peers,
    "fallbacks": against_peers.fallbacks,
    "simd": against_peers.simd,
    "stepping": against_peers.stepping,
    "batch": own_objective.batch,
    "function": own_objective.function,
    "threads": scaling.threads,
    "size": scaling.size,
    "import": scaling.importing,
    "planning": planning.planning,
    "grids": grids.grids,
    "proofs": proofs.proofs,
    "switching": switching.switching,
    "three-phase": three_phase.three_phase,
    "three-phase-size": three_phase_size.size,
    "hosting-by-step": hosting_steps.by_step,
    "inverters": inverters.year,
    "year": year.power_flows,
    "year-planning": year.planning,
}

if __name__ == "__main__":
    names = sys.argv[1:] or list(TABLES)
    if not set(names) <= set(TABLES):
        sys.exit(f"The tables are: {', '.join(TABLES)}.")
    for name in names:
        TABLES[name]()
