"""A feeder with every kind of connection, for units with inverter controls."""

import numpy as np

from opendss_networks import line, load

#: With these, the engine's controls converge much further than with its defaults.
TIGHT = (
    "deltaq_factor=0.3 deltap_factor=0.3 voltagechangetolerance=1e-9 varchangetolerance=1e-8 "
    "activepchangetolerance=1e-8"
)
WIDE = "vminpu=0.5 vmaxpu=1.5"


def network(*lines, source_pu=1.04):
    """`low` is ungrounded, `home` is centre-tapped, `lane` has two phases and `shop` a neutral.

    The script uses the nodes of `low` and `shop` out of their order.
    """
    return "\n".join(
        [
            f"new circuit.net bus1=grid basekv=12.47 pu={source_pu} mvasc3=400 mvasc1=350",
            line("grid", "mill", 4),
            line("mill", "farm", 4),
            line("farm", "lane", 2, "13"),
            "new transformer.low buses=[mill.2.3.1 low.2.3.1] conns=[delta delta] kvs=[12.47 0.48]",
            "~ kvas=[500 500] xhl=4",
            "new transformer.shop buses=[mill.3.1.2 shop.3.1.2.4] conns=[delta wye]",
            "~ kvs=[12.47 0.48] kvas=[500 500] xhl=4",
            "new reactor.earth phases=1 bus1=shop.4 r=0.02 x=0",
            "new transformer.home phases=1 windings=3 buses=[farm.2 home.1.0 home.0.2]",
            "~ kvs=[7.2 .12 .12] kvas=[75 75 75] %rs=[0.6 1.2 1.2] xhl=2 xht=2 xlt=1.4",
            load("mill", 900),
            load("farm", 600),
            load("farm.1", 150),
            load("lane.3", 80),
            load("low", 200, 0.48, "conn=delta"),
            load("shop.1", 30, 0.48),
            load("home.1", 12, 0.208),
            *lines,
            f"batchedit load..* {WIDE}",
            "set maxcontroliter=2000 maxiterations=2000 voltagebases=[12.47 0.48 0.208]",
            "calcv",
        ]
    )


def supplied_mva(circuit, name):
    """The MW and Mvar that an element supplies in the engine's solution."""
    assert circuit.SetActiveElement(name) >= 0
    return -complex(*circuit.ActiveCktElement.TotalPowers) / 1000


def limited_pu(circuit):
    """By phase, the engine's voltage to ground, or at `low` to the next phase."""
    found = dict(zip(circuit.AllNodeNames, circuit.AllBusVmagPu, strict=True))
    circuit.SetActiveBus("low")
    low = dict(
        zip(circuit.ActiveBus.Nodes, circuit.ActiveBus.puVoltages.view(complex), strict=True)
    )
    return found | {f"low.{n}": abs(low[n] - low[n % 3 + 1]) / 3**0.5 for n in low}


def assert_same_voltages(flow, circuit, tolerance_pu):
    """The voltages to which limits apply are those of the engine's solution."""
    found, expected = flow.phases.limited_pu, limited_pu(circuit)
    rows = np.flatnonzero(~np.isnan(found))
    wanted = [expected[flow.phases.names[row]] for row in rows]
    np.testing.assert_allclose(found[rows], wanted, rtol=0, atol=tolerance_pu)
