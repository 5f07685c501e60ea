"""A loop is an error in every format, and is solved with `meshed`."""

import csv
import json
import pickle

import numpy as np
import pytest

import oidg
from public_nets import pp, public_net, pytestmark  # noqa: F401
from random_feeders import line, meshed_case33bw
from reference import newton

from .small_feeder import BASE_KV, HEADER, LOADS, MATPOWER, ROWS, lines

RING = [*ROWS, (6, 7, 1.5, 1.0, 0, 0)]
FILES = {
    "one table": {"ring.csv": f"{HEADER}\n{lines('{f},{t},{r},{x},{p},{q}', RING)}"},
    "two tables": {
        "lines.csv": "from,to,r_ohm,x_ohm\n" + lines("{f},{t},{r},{x}", RING),
        "loads.csv": LOADS,
    },
    "MATPOWER": {"ring.m": MATPOWER.replace("];\ndefine", "6 7 1.5 1 0 0 0 0 0 0 1;\n];\ndefine")},
    "native": {
        "ring.feeder": "oidg feeder 1\nbase_kv = 11\n[sources]\nbus\n1\n"
        + "[buses]\nbus p_load_mw q_load_mvar\n1 0 0\n"
        + lines(lambda t, p, q, **_: f"{t} {p / 1e3} {q / 1e3}")
        + "[branches]\nfrom_bus to_bus r_ohm x_ohm\n"
        + lines("{f} {t} {r} {x}", RING)
    },
}


def ring(rows=RING, **options):
    start, end, r_ohm, x_ohm, p_kw, q_kvar = map(np.array, zip(*rows, strict=True))
    data = {"r_ohm": r_ohm, "x_ohm": x_ohm, "p_mw": p_kw / 1e3, "q_mvar": q_kvar / 1e3}
    return oidg.Feeder.from_branches(from_bus=start, to_bus=end, base_kv=BASE_KV, **data | options)


def newton_s_loss_mw(feeder):
    return newton(feeder)[1][:, [13, 15]].sum()


@pytest.mark.parametrize("form", FILES)
def test_both_remedies_of_the_message_work(form, write, run_oidg):
    command = ["inspect", *map(write, FILES[form].values(), FILES[form]), "--base-kv", 11, "--json"]
    code, _, errors = run_oidg(*command)
    assert code == 2
    assert "--meshed" in errors and "--open 6-7" in errors
    for remedy, loops, same in ((["--meshed"], 1, RING), (["--open", "6-7"], 0, ROWS)):
        code, out, errors = run_oidg(*command, *remedy)
        assert code == 0, errors
        found = json.loads(out)
        assert found["loops"] == loops
        assert found["p_loss_mw"] == pytest.approx(newton_s_loss_mw(ring(same, meshed=True)))


@pytest.mark.parametrize("name", ["CIGRE MV", "Oberrhein", "1-MV-urban--0-sw"])
def test_a_pandapower_net_with_all_switches_closed(name):
    net = public_net(name)
    net.switch["closed"] = True
    with pytest.raises(oidg.TopologyError, match="--meshed"):
        oidg.load_feeder(net)
    feeder = oidg.load_feeder(net, meshed=True)
    dgs = [oidg.DG(feeder.buses.label[-3], 1.0, 0.2)]
    flow, planned = oidg.power_flow(feeder, dgs), oidg.to_pandapower(net, dgs)
    pp.runpp(planned, numba=False)
    assert flow.v_pu == pytest.approx(planned.res_bus.vm_pu.to_numpy(), abs=1e-6)
    assert flow.angle_deg == pytest.approx(planned.res_bus.va_degree.to_numpy(), abs=1e-4)


def two_transformers(**second):
    net = pp.create_empty_network()
    pp.create_buses(net, 2, [110, 20])
    pp.create_ext_grid(net, 0)
    pp.create_load(net, 1, 12, 4)
    for _ in range(2):
        pp.create_transformer(net, 0, 1, "25 MVA 110/20 kV")
    for column, value in second.items():
        net.trafo.loc[1, column] = value
    return net


def test_parallel_transformers_on_different_taps_are_a_loop():
    net = two_transformers(tap_pos=3)
    with pytest.raises(oidg.TopologyError, match=r"circulates.*--meshed.*same tap"):
        oidg.load_feeder(net)
    flow = oidg.power_flow(oidg.load_feeder(net, meshed=True))
    pp.runpp(net, numba=False)
    assert flow.q_from_mvar == pytest.approx(net.res_trafo.q_hv_mvar.to_numpy(), abs=1e-5)


def test_vector_groups_that_do_not_match_are_named():
    matched, unmatched = two_transformers(tap_pos=1), two_transformers(shift_degree=120)
    assert "circulates" not in " ".join(oidg.load_feeder(matched, meshed=True).notes)
    assert "30° across branch 0-1" in " ".join(oidg.load_feeder(unmatched, meshed=True).notes)
    pp.set_user_pf_options(unmatched, calculate_voltage_angles=False)
    with pytest.raises(oidg.FeederError, match="calculate_voltage_angles=False"):
        oidg.load_feeder(unmatched, meshed=True)


def test_a_repeated_row_is_a_parallel_line_but_its_load_is_not_doubled(write):
    def table(last_row):
        return write(f"{HEADER}\n{lines('{f},{t},{r},{x},{p},{q}', [*ROWS, last_row])}")

    twin = table((1, 2, 0.5, 0.25, 0, 0))
    with pytest.raises(oidg.TopologyError, match=r"Duplicate.*--meshed"):
        oidg.load_feeder(twin, base_kv=11)
    feeder = oidg.load_feeder(twin, base_kv=11, meshed=True)
    halved = ring([(1, 2, 0.25, 0.125, 100, 60), *ROWS[1:]])
    assert oidg.power_flow(feeder).p_loss_mw == pytest.approx(newton_s_loss_mw(halved))
    assert "Parallel branches" in " ".join(feeder.notes)
    with pytest.raises(oidg.FeederError, match="the same load at bus 2"):
        oidg.load_feeder(table(ROWS[0]), base_kv=11, meshed=True)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"from_bus": [1, 2], "to_bus": [2, 2]}, "2-2 has both ends at one bus"),
        ({"from_bus": [1, 1], "to_bus": [2, 2], "r_ohm": 0, "x_ohm": 0}, "without any impedance"),
        ({"from_bus": [1, 1, 3], "to_bus": [2, 2, 4], "source": 1}, "island"),
        ({"from_bus": [1, 2, 3], "to_bus": [2, 3, 1]}, "1, 2, 3 could be the source"),
    ],
)
def test_what_meshed_does_not_mend(changes, message):
    with pytest.raises(oidg.FeederError, match=message):
        line(meshed=True, **changes)


def test_a_copy_needs_no_flag(tmp_path):
    feeder, path = meshed_case33bw(), tmp_path / "saved.feeder"
    oidg.save_feeder(feeder, path)
    assert path.read_text().startswith("oidg feeder 3\n")
    for copy in (oidg.load_feeder(path), pickle.loads(pickle.dumps(feeder))):
        assert copy == feeder
        assert oidg.power_flow(copy).p_loss_mw == pytest.approx(newton_s_loss_mw(feeder))
    path.write_text(path.read_text().replace("meshed = true", "meshed = maybe"))
    with pytest.raises(oidg.FeederError, match=r"maybe.*meshed"):
        oidg.load_feeder(path)


def test_a_study_takes_the_option_in_its_table_of_a_feeder(write, tmp_path):
    write(FILES["one table"]["ring.csv"], "ring.csv")
    case = 'feeder = "ring"\nn_dg = 1\nobjective = "loss"\niterations = 3\n'
    table = '[feeders.ring]\nfiles = ["ring.csv"]\nbase_kv = 11\n'
    with pytest.raises(oidg.TopologyError, match="meshed"):
        oidg.run_study(write(case + table, "study.toml"), tmp_path / "out", workers=1)
    table += "meshed = true\n"
    with pytest.raises(oidg.InputError, match="switching compares radial"):
        oidg.run_study(write(f"{case}reconfigure = true\n{table}", "study.toml"), tmp_path / "out")
    oidg.run_study(write(case + table, "study.toml"), tmp_path / "out", workers=1)
    with (tmp_path / "out" / "results.csv").open(encoding="utf-8-sig") as file:
        (row,) = csv.DictReader(file)
    assert float(row["p_loss_mw_before"]) == pytest.approx(newton_s_loss_mw(ring(meshed=True)))
