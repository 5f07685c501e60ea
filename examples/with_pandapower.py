"""λmax inside a pandapower workflow: plan on a net, put the plan back, and check it there."""

import pandapower as pp
import pandapower.networks

import oidg

net = pandapower.networks.case33bw()
print(f"λmax today: {oidg.lambda_max(net):.4f}")

result = oidg.optimize(net, n_dg=2, penetration="60%")
planned = oidg.to_pandapower(net, result.dgs)
pp.runpp(planned, numba=False)

print(planned.sgen[["bus", "p_mw", "q_mvar"]])
print(f"λmax with the plan: {oidg.lambda_max(planned):.4f}")
print(
    f"Lowest voltage: {planned.res_bus.vm_pu.min():.6f} pu, by oidg {result.after.v_min_pu:.6f} pu"
)
