"""The parts of a problem: its options, its search space, the ranking, and its objective."""

import dataclasses
import itertools

import numpy as np
import pytest
import typer

import oidg
from oidg.analysis.options import EVALUATE, HOSTING, LOADABILITY
from oidg.cli import app
from oidg.model.options import flattened
from oidg.model.progress import ignore_progress
from oidg.planning.criteria.base import Criterion
from oidg.planning.optimize import OptimizeTask
from oidg.planning.options import OPTIMIZE, PARETO, RECONFIGURE
from oidg.planning.problem.objectives import Objective, Wording
from oidg.planning.problem.plan import Plan
from oidg.planning.problem.ranking import Score, Scores
from oidg.planning.stages import Stages
from oidg.solvers.interface import Linearised
from oidg.study.definition import read_study

TABLES = {"optimize": OPTIMIZE, "pareto": PARETO, "reconfigure": RECONFIGURE}
TABLES |= {"evaluate": EVALUATE, "hosting": HOSTING, "loadability": LOADABILITY}


def problem_of(**options):
    return OptimizeTask("case33bw", {"limits": oidg.Limits(v_min_pu=0.85), **options}).problem


@pytest.mark.parametrize("command", TABLES)
def test_every_option_has_its_flag(command):
    flags = {
        flag for each in typer.main.get_command(app).commands[command].params for flag in each.opts
    }
    assert {flag for each in flattened(TABLES[command]).values() for flag in each.flags} <= flags


def test_every_option_of_optimize_is_a_setting_and_a_key_of_a_study():
    settings = oidg.optimize("case10ba", iterations=1, polish=False).settings
    assert OPTIMIZE.keys() - settings.keys() == {"threads", "progress"}
    (case,) = read_study({"feeder": "case10ba", "n_dg": 1}).cases
    assert settings.keys() - case.settings.keys() == {"limits", "seed"}


def test_a_misspelt_option_is_both_bad_input_and_a_type_error():
    for kind in (oidg.InputError, TypeError):
        with pytest.raises(kind, match="Did you mean 'light_load'"):
            oidg.evaluate("case69", lightload=0.3)


def test_a_search_leaves_its_problem_as_it_was():
    day = oidg.Profile([1, 0.3, 0.8], [0.2, 1, 0.1])
    problem = problem_of(
        profile=day, iterations=5, limits=oidg.Limits(v_min_pu=0.85, v_max_pu=1.02)
    )
    runs = [Stages(problem, ignore_progress) for _ in range(2)]
    first, second = (stages.polished(stages.explored()[0]) for stages in runs)
    assert np.array_equal(first, second)
    assert [point.step for point in problem.first_steps.limits.points] == [0]
    assert [point.step for point in runs[0].scorer.binding.limits.points] == [0, 1]
    with pytest.raises(dataclasses.FrozenInstanceError):
        problem.objective = None
    with pytest.raises(TypeError):
        problem.settings["seed"] = 1


@pytest.mark.parametrize("options", [{}, {"pf": "optimal"}, {"dg_type": 3, "size_min_mw": 0.7}])
def test_any_plan_is_brought_under_the_cap_and_one_that_fits_is_left_alone(options):
    space, random = problem_of(n_dg=3, penetration=0.5, **options).space, np.random.default_rng(0)
    feeder = oidg.load_feeder("case33bw")
    cap = 0.5 * (np.hypot(feeder.p_load_mw, feeder.q_load_mvar) if options else feeder.p_load_mw)
    plans = Plan(np.tile([3, 9, 20], (200, 1)), *random.uniform([[[0]], [[-1]]], 1.2, (2, 200, 3)))

    def totals(plans):
        return np.hypot(plans.sizes, plans.sizes * plans.ratios).sum(axis=1)

    fitted = space.within_cap(plans)
    assert totals(fitted).max() == pytest.approx(cap) and (totals(fitted) <= cap).all()
    assert fitted.sizes.min() >= options.get("size_min_mw", 0)
    assert np.allclose(space.within_cap(fitted), fitted, rtol=1e-14, atol=0)
    assert np.array_equal(space.within_cap(plans.at(7)), fitted.at(7))
    roomy = space.with_room_for(fitted._replace(sizes=fitted.sizes + np.array([0.01, 0, 0])), 0)
    assert (totals(roomy) <= cap * (1 + 1e-12)).all()


def test_one_plan_and_a_batch_are_ranked_alike():
    best_first = [Score(2, 0), Score(1, 0), Score(9, 0.1), Score(1, 0.1), Score(9, 0.2)]
    best_first += [Score(99, 0, 0.1), Score(99, 0, 1)]
    scores = Scores(*np.array(best_first[::-1], dtype=float).T)
    assert list(map(scores.of, scores.order())) == best_first
    assert (
        sorted(map(scores.of, range(len(best_first))), key=lambda score: score.rank) == best_first
    )
    for place, score in enumerate(best_first):
        assert scores.rank_before(score).sum() == place
    for better, worse in itertools.combinations(best_first, 2):
        assert not worse.beats(better)
        assert better.beats(worse) == (better[1:] != worse[1:] or better.is_feasible)
    assert not Score(1 + 1e-9, 0).beats(Score(1, 0))


@dataclasses.dataclass
class NearTotal(Criterion):
    """Minus the square of the distance from the units' total to a target."""

    bus_count: int
    target_mw: float

    def least(self, batch):
        return -((batch.plans.p_mw.sum(axis=1) - self.target_mw) ** 2)

    def terms(self, plan, differentiated):
        excess_mw = sum(plan.p_mw) - self.target_mw
        gradients = np.zeros((len(differentiated), 3, self.bus_count))
        gradients[:, 0] = -2 * excess_mw
        return Linearised(np.array([-(excess_mw**2)]), gradients)


@pytest.mark.parametrize("target_mw", [0.7, 1.9])
def test_an_objective_can_hold_a_parameter_and_then_claims_no_proof(target_mw):
    objective = Objective(
        sign=-1,
        value=lambda _, dgs: (sum(dg.p_mw for dg in dgs) - target_mw) ** 2,
        criterion=lambda steps: NearTotal(len(steps.table.feeder.buses), target_mw),
        wording=Wording("a distance of", "least distance", "Distance"),
    )
    problem = dataclasses.replace(problem_of(iterations=5), objective=objective)
    stages = Stages(problem, ignore_progress)
    plan, certificate = stages.certified(stages.polished(stages.explored()[0]))
    assert plan.sizes.sum() == pytest.approx(target_mw, abs=1e-4)
    assert (certificate.status, certificate.bound) == ("gap", None)
