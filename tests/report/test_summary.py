"""The answer in words. Figures are the paper's for case33mg, and those of data/optima.csv."""

import pytest

import oidg
from oidg.report.kinds import describe
from oidg.report.numbers import change, in_words, significant
from oidg.report.text import plain

from .odd_results import ODD_RESULTS, tree


def text_of(result):
    return plain(" ".join([describe(result).headline(), *describe(result).details()]))


def test_a_plan_says_what_to_build_and_what_it_costs(plan):
    assert describe(plan).headline() == "Build 3.715 MW at bus 13."
    for words in (
        "rises from 3.408 to 4.320, by 26.8 %",
        "Losses rise from 211.0 to 406.4 kW",
        "the penetration cap of 3.715 MW",
        "Proven optimal",
    ):
        assert words in text_of(plan)


def test_a_front_names_both_its_ends(front):
    assert "with 114.8 kW of losses to λmax 4.320 with 406.4 kW" in describe(front).headline()
    assert "least losses, build plan 1: 2.887 MW at bus 7" in text_of(front)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("no_dg", "Voltage at bus 18 is 0.90377 pu, 0.0462 pu below its limit of 0.95 pu"),
        ("no_load", "λmax is infinite"),
        ("overloaded", "has no power flow solution at today's load"),
        ("rescued", "Without new DG, the power flow has no solution"),
        ("two_sources", "first limit to break is the rating of branch A-B"),
        ("hostile", r"(absorbing 0.1000 Mvar) at bus _\x1b[31m"),
        ("infeasible", "No plan was found within the limits. The closest is"),
        ("infeasible_front", "Voltage at bus 10 is"),
    ],
)
def test_odd_states_are_put_in_words(name, words):
    assert words in text_of(ODD_RESULTS[name]())


def test_one_overload_is_not_hidden_by_many_low_voltages():
    text = text_of(oidg.evaluate("case33mg", limits=oidg.Limits(s_max_mva=4.6)))
    assert "Flow at branch 1-2 is" in text
    assert "Voltage at bus 18 is" in text


def test_a_unit_of_size_zero_is_called_idle():
    """With the cap all spent at the far end of a line, a second unit has nothing to add."""
    result = oidg.optimize(tree([0, 1]), 2, penetration=0.2, iterations=5)
    assert describe(result).headline() == "Build 0.4000 MW at bus 2."
    assert "1 of the 2 units adds nothing" in text_of(result)


def test_numbers_and_lists():
    values = [1234567.8, 0.00123456, -2, 0, float("inf"), None]
    assert list(map(significant, values)) == ["1234568", "0.001235", "−2.000", "0", "∞", "–"]
    assert [change(2, 3), change(2, 1.9999), change(0, 1)] == ["+50.0 %", "0.0 %", "–"]
    assert [in_words("abcde"[:n], 3) for n in (1, 3, 5)] == ["a", "a, b and c", "a, b and 3 more"]
