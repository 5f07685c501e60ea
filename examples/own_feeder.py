"""Build a feeder from arrays, plan units of catalogue sizes, prove the plan and write a report."""

import oidg

feeder = oidg.Feeder.from_branches(
    from_bus=["Grid", "Market", "School", "Market", "Mill"],
    to_bus=["Market", "School", "Farm", "Mill", "Quarry"],
    r_ohm=[0.9, 1.6, 3.1, 1.4, 2.6],
    x_ohm=[0.8, 1.1, 1.5, 1.0, 1.3],
    p_mw=[0.9, 0.4, 0.5, 0.7, 0.8],
    q_mvar=[0.4, 0.2, 0.2, 0.4, 0.5],
    base_kv=11,
    rating_mva=4,
    name="Valley",
)
result = oidg.optimize(feeder, n_dg=2, pf=0.95, penetration="50%", size_step_mw=0.1, certify=True)
for dg in result.dgs:
    print(f"{dg.bus}: {dg.p_mw:.1f} MW, {dg.q_mvar:.3f} Mvar")
print(f"λmax goes from {result.before.lambda_max:.3f} to {result.lambda_max:.3f}.")
print(result.certificate.message)
print("Wrote", oidg.write_report(result, "valley.html"))
