"""The MATLAB that case files use, and MATPOWER's meaning of the matrices."""

import math
import struct

import numpy as np
import pytest
from scipy.io import savemat

import oidg

from .small_feeder import MATPOWER, MATPOWER_DATA, ROWS, assert_is_small_feeder

FIRST_ADDED_LINE = MATPOWER.count("\n") + 1


@pytest.fixture
def case(write):
    """The small case with statements added at its foot."""
    return lambda foot="", **options: oidg.load_feeder(write(MATPOWER + foot, "s.m"), **options)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (";\n", "\n"),
        ("\n", "\r"),
        ("0 0 1 1", "0, 0,1 ,1"),
        ("1.125 0.75", "2.25*0.5 ... it's half\n 3/4"),
        ("1.125 0.75", "(1 + 0.125) +0.75"),
        ("2 3 1.125", "% 2 3 9 9 0 0 0 0 0 0 1;\n2 3 1.125"),
        ("2 3 1.125", "%{\n2 3 9 9 0 0 0 0 0 0 1;\n %{\n%}\n];\n%}\n2 3 1.125"),
        ("0 0 1;", "0 0 1 -360 360; % isn't ]"),
        ("10 -10", "Inf -Inf"),
        ("mpc", "grid"),
        ("function mpc = small", "clear all; clc\nmpc = struct();"),
        ("mpc.gen =", "mpc.bus_name = {'a;%]'; 'it''s'};\nmpc.gencost = rand(2)';\nmpc.gen ="),
        ("[BR_R BR_X]", "3:4"),
        (") / (", ") ./ ("),
        ("/ 1e3;", "* 1e-3, disp('x = 1'); r = runpf(mpc);\nend\nfunction f\nmpc.bus = 0;"),
        ("define_constants", "[~, ~, BR_R, BR_X] = idx_brch; PD = 3; QD = PD + 1; BASE_KV = 10"),
        ("mpc.gen = [1 0 0 10 -10 1 100 1 10 0];", ""),
    ],
)
def test_another_spelling_gives_the_same_feeder(write, old, new):
    assert old in MATPOWER
    assert_is_small_feeder(oidg.load_feeder(write(MATPOWER.replace(old, new), "small.m")))


def test_format_version_1(write):
    text = MATPOWER.replace("mpc = small", "[baseMVA, bus, gen, branch] = small")
    assert_is_small_feeder(oidg.load_feeder(write(text.replace("mpc.", ""), "small.m")))


@pytest.mark.parametrize(
    ("expression", "value"),
    [
        ("-2^2", -4),
        ("2^-1", 0.5),
        ("2^3^2 / 100", 0.64),
        ("1 - -2 * 3", 7),
        ("8 / 4 / 2", 1),
        ("1./4 + 1.e-1 + 1d-1", 0.45),
        ("135/sqrt(3)/100", 0.7794228634),
        ("sin(acos(0.8))", 0.6),
        ("numel([1 -2])", 2),
        ("numel([1 - 2, 1-2, 1- 2])", 3),
        ("numel([pi (2) -pi])", 3),
        ("size([1 2 3]', 1)", 3),
        ("length(0:0.1:0.3)", 4),
        ("mpc.bus(end, PD) + mpc.bus(end - 1, 3)", 0.55),
        ("mpc.gen(1, end - 1) - mpc.gen(end)", 10),
    ],
)
def test_arithmetic_follows_matlab(case, expression, value):
    assert case(f"mpc.bus(4, PD) = {expression};").buses.p_load_mw[3] == pytest.approx(value)


def test_statements_apply_in_order_and_to_copies(case):
    feeder = case("b = mpc.bus; b(:, PD) = 0; mpc.bus(2:3, PD) = [1 2]; mpc.bus(3, PD) = 4;")
    assert feeder.buses.p_load_mw.tolist() == pytest.approx([0, 1, 4, 0, 0.0905, 0.3, 0.25])


def test_an_index_keeps_its_shape_and_clear_takes_names(case):
    feeder = case("v = 1:4; w = v([1 2; 3 4]); k = 9; clear k v; mpc.bus(4, PD) = w(2, 1);")
    assert feeder.buses.p_load_mw[3] == 3
    with pytest.raises(oidg.FeederError, match="'k' is neither set"):
        case("k = 9; clear k; mpc.bus(4, PD) = k;")


def test_version_1_outputs_go_by_position(write):
    text = MATPOWER.replace("mpc = small", "[s, n, g, b] = small").replace("-10 1 ", "-10 1.03 ")
    for field, name in {"baseMVA": "s", "bus": "n", "gen": "g", "branch": "b"}.items():
        text = text.replace(f"mpc.{field}", name)
    feeder = oidg.load_feeder(write(text, "small.m"))
    assert_is_small_feeder(feeder)
    assert feeder.sources[0].v_pu == 1.03


def test_rows_are_added_and_deleted(case):
    tie = "[6 7 1 1 0 0 0 0 0 0 1]"
    assert_is_small_feeder(case(f"mpc.branch = [{tie}; mpc.branch]; mpc.branch(1, :) = [];"))
    assert len(case(f"mpc.branch(end+1, :) = {tie}; mpc.branch(7, 11) = 0;").branches) == 7


@pytest.mark.parametrize(
    "statement",
    [
        "mpc = scale_load(2, mpc);",
        "for k = 1:7, mpc.bus(k, PD) = 0; end",
        "if 1\nend",
        "my_changes",
        "x = evalc('mpc.baseMVA = 1');",
        "mpc.bus(mpc.bus(:, 1) == 2, PD) = 0;",
        "mpc.bus(:, PD) *= 2;",
        "mpc.('bus') = 0;",
        "[mpc, info] = change(mpc);",
        "k = rand; mpc.bus(2, PD) = k;",
        "mpc.bus(:, 3:4) = mpc.bus(:, 3:4) * [0 1; 1 0];",
        "mpc.bus(2, PD) = 1 + 2i;",
        "mpc.bus(0, PD) = 1;",
        "mpc.bus(2, PD) = mpc.bus(99, PD);",
        "mpc.branch = [1 2",
    ],
)
def test_a_statement_that_could_change_the_data_is_refused_by_line(case, statement):
    with pytest.raises(oidg.FeederError, match=rf"s\.m, line {FIRST_ADDED_LINE}: "):
        case(statement)


@pytest.mark.parametrize("field", ["dcline", "bus3p"])
def test_a_part_that_is_not_modelled_is_named(case, field):
    with pytest.raises(oidg.FeederError, match=rf"\(mpc.{field}\) are not modelled"):
        case(f"mpc.{field} = [2 7 1 0.5];")


def test_a_short_row_is_named(write):
    with pytest.raises(oidg.FeederError, match="line 7: This row has 12 values"):
        oidg.load_feeder(write(MATPOWER.replace("1200 400", "1200"), "small.m"))


def test_columns_have_their_matpower_meaning(case):
    feeder = case("""
        mpc.bus(1, [VM VA]) = [0.9 30]; mpc.gen(1, VG) = 1.04; mpc.bus(:, BASE_KV) = 0;
        mpc.bus(3, [GS BS]) = [0.01 0.3]; mpc.bus(6, BUS_TYPE) = PV;
        mpc.gen(2:4, [GEN_BUS PG QG GEN_STATUS]) = [4 0.1 0.2 1; 4 0.3 0.4 1; 6 9 9 0];
        mpc.branch(2, [BR_B RATE_A TAP SHIFT]) = [0.02 7 0.975 150];
    """)
    buses, branches = feeder.buses, feeder.branches
    assert feeder.sources == (oidg.Source(1, 1.04, 30),)
    assert (buses.g_shunt_mw[2], buses.b_shunt_mvar[2], buses.base_kv[2]) == (0.01, 0.3, 0)
    assert buses.p_gen_mw == pytest.approx([0, 0, 0, 0.4, 0, 0, 0])
    assert buses.q_gen_mvar == pytest.approx([0, 0, 0, 0.6, 0, 0, 0])
    assert branches.rating_mva[:2].tolist() == [math.inf, 7]
    assert branches.tap[:2].tolist() == [1, 0.975]
    assert (branches.b_pu[1], branches.shift_deg[1]) == (0.02, 150)


def test_an_isolated_bus_is_left_out_with_a_note(case):
    feeder = case("mpc.bus(7, BUS_TYPE) = NONE;")
    assert_is_small_feeder(feeder, rows=ROWS[:-1])
    assert "0.25 MW of load: bus 7" in feeder.notes[0]


def test_parallel_branches_share_the_flow(case):
    # Three times the impedance carries a quarter of the flow, so 1 MVA on it is 4 MVA in all.
    feeder = case("""
        mpc.branch(1, RATE_A) = 6;
        mpc.branch(7, :) = [2 1 3 * mpc.branch(1, 3:4) 0.1 1 0 0 0 0 1];
    """)
    assert_is_small_feeder(feeder, rows=[(1, 2, 0.375, 0.1875, 100, 60), *ROWS[1:]])
    assert (feeder.branches.rating_mva[0], feeder.branches.b_pu[0]) == pytest.approx((4, 0.1))


def test_parallel_transformers_combine_only_with_one_ratio(case):
    turned = "mpc.branch(1, TAP) = 0.8; mpc.branch(7, :) = [2 1 mpc.branch(1, 3:4) * 0.64 0 0 0 0 "
    feeder = case(turned + "1.25 0 1];")
    assert_is_small_feeder(feeder, rows=[(1, 2, 0.25, 0.125, 100, 60), *ROWS[1:]])
    with pytest.raises(oidg.TopologyError, match="1-2 differ in ratio"):
        case(turned + "0.8 0 1];")


def test_units_that_the_file_forgot_to_convert(write, case):
    path = write(MATPOWER_DATA, "raw.m")
    assert "--load-unit kW" in oidg.load_feeder(path).notes[0]
    assert_is_small_feeder(oidg.load_feeder(path, load_unit="kW", impedance_unit="ohm"))
    with pytest.raises(oidg.InputError, match="statements convert its loads"):
        case(load_unit="kW")


@pytest.mark.parametrize("wrap", [lambda mpc: {"mpc": mpc}, lambda mpc: mpc])
def test_mat_file(tmp_path, wrap):
    bus = [[t, 1, p / 1e3, q / 1e3, 0, 0, 1, 1, 0, 11] for _, t, _, _, p, q in ROWS]
    mpc = {
        "version": "2",
        "baseMVA": 121,
        "bus": np.array([[1, 3, 0, 0, 0, 0, 1, 1, 0, 11], *bus]),
        "gen": np.array([[1, 0, 0, 0, 0, 1, 100, 1]], dtype=np.uint8),
        "branch": np.array([[*row[:4], 0, 0, 0, 0, 0, 0, 1] for row in ROWS]),
    }
    savemat(tmp_path / "small.mat", wrap(mpc), do_compression=True)
    assert_is_small_feeder(oidg.load_feeder(tmp_path / "small.mat"))


def test_mat_file_with_a_wrong_type_tag_does_not_crash(tmp_path, write):
    savemat(tmp_path / "good.mat", {"bus": np.eye(2)})
    doubles = struct.pack("=II", 9, 32)
    content = (tmp_path / "good.mat").read_bytes().replace(doubles, struct.pack("=II", 200, 32))
    with pytest.raises(oidg.FeederError, match=r"damaged .*wrong type"):
        oidg.load_feeder(write(content, "bad.mat"))


def test_mat_file_without_a_case(tmp_path, write):
    savemat(tmp_path / "other.mat", {"results": np.eye(2)})
    with pytest.raises(oidg.FeederError, match=r"\[results\].*no known header"):
        oidg.load_feeder(tmp_path / "other.mat")
    with pytest.raises(oidg.FeederError, match="damaged"):
        oidg.load_feeder(write((tmp_path / "other.mat").read_bytes()[:150], "cut.mat"))
