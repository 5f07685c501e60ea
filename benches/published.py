"""Does the default search match the best published plans? Exits with 1 if any seed falls short."""

import sys
from pathlib import Path

import oidg
from timing import print_table

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from reference import published_case, rows_of

_SEEDS = range(5)
_ALLOWED_SHORTFALL = 1e-5

if __name__ == "__main__":
    rows, shortfalls = [], []
    for row in rows_of("published.csv"):
        arguments, factor = published_case(row)
        results = [oidg.optimize(**arguments, seed=seed) for seed in _SEEDS]
        assert all(result.feasible for result in results)
        worst = factor * max(result.value for result in results)
        shortfalls.append(worst / float(row["recomputed"]) - 1)
        objective = "Loss, kW" if row["objective"] == "loss_kw" else "Weighted sum"
        pf = "1" if row["pf_min"] == "1" else f"{row['pf_min']} to 1"
        figures = row["published"], row["recomputed"], f"{worst:.6f}", f"{shortfalls[-1]:+.0e}"
        rows.append([row["feeder"], row["n_dg"], objective, pf, *figures])
    header = ["Feeder", "Units", "Objective", "pf", "Published", "Recomputed", "oidg", "Difference"]
    print_table("Published plans, and the worst of five seeds", header, rows)
    sys.exit(max(shortfalls) > _ALLOWED_SHORTFALL)
