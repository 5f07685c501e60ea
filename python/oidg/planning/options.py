"""The options of `optimize`, `pareto` and `reconfigure`.

To add one, declare it in a group here, and read it from `problem.settings` where it takes effect.
"""

from collections.abc import Mapping
from functools import partial
from typing import Annotated, TypedDict

from oidg.analysis.options import BaseCaseOptions, LongWorkOptions, SiteOptions, UnitRuleOptions
from oidg.model.errors import InputError
from oidg.model.open_branches import Switchable
from oidg.model.options import COUNT, SWITCH, TEXT, TEXTS, Option, Panel, Syntax, declared
from oidg.model.values import as_choice, as_count, as_flag, as_number
from oidg.planning.criteria.user_function import BatchFunction
from oidg.planning.problem.objectives import OBJECTIVES, SWITCHING_OBJECTIVES, WEIGHTED, name_of
from oidg.planning.problem.weights import EXAMPLE, INDICES, WEIGHTS, as_weights

#: How long a proof may take: one that `certify` asks for, and one that `reconfigure` tries unasked.
CERTIFY_TIME_LIMIT_S, SHORT_TIME_LIMIT_S = 600.0, 20.0
SMALLEST_INCREMENT_MW = 1e-6
_OBJECTIVE_NAMES = [*OBJECTIVES, WEIGHTED]
_OBJECTIVE_HELP = f"What to optimise. It is one of: {', '.join(_OBJECTIVE_NAMES)}."


def _as_objective(name: str, value: str | BatchFunction) -> str | BatchFunction:
    return value if callable(value) else as_choice(name, value, _OBJECTIVE_NAMES)


def _as_headroom(name: str, value: float) -> float:
    factor = as_number(name, value)
    if factor < 1:
        raise InputError(
            f"A headroom of {factor:g} is less than today's load. It is a factor: for 30 % more "
            "load, give --min-headroom 1.3."
        )
    return factor


class UnitCountArgument(TypedDict, total=False):
    """How many units a plan has."""

    n_dg: Annotated[
        int,
        Option(
            "--dgs -n N",
            "How many units to place.",
            COUNT,
            default=1,
            label="Units",
            check=partial(as_count, least=1),
        ),
    ]


class ObjectiveOption(TypedDict, total=False):
    """What is optimised."""

    objective: Annotated[
        str | BatchFunction,
        Option(
            "--objective NAME",
            f"{_OBJECTIVE_HELP} It may also be your own function, which takes a `BatchEvaluation` "
            "and returns for each of its plans the number to minimise.",
            Syntax(str, to_plain=name_of),
            default="loadability",
            label="Objective",
            check=_as_objective,
            on_command_line={"help": _OBJECTIVE_HELP},
        ),
    ]


class WeightsOption(TypedDict, total=False):
    """The weights of the objective "weighted"."""

    weights: Annotated[
        Mapping[str, float] | str | None,
        Option(
            "--weights INDEX=W,...",
            f"For the objective '{WEIGHTED}', the weight of each index, as in {EXAMPLE}. The "
            f"indices are {', '.join(INDICES)}, each relative to its value without DG.",
            WEIGHTS,
            default_text="none",
            label="Weights",
            check=as_weights,
        ),
    ]


class SizeOptions(TypedDict, total=False):
    """The sizes that one unit may have."""

    size_min_mw: Annotated[
        float,
        Option(
            "--size-min MW",
            "The least size of a unit, in MW. Units of type 2 are sized in Mvar.",
            default=0.0,
            label="Least size, MW (type 2: Mvar)",
            panel=Panel.UNITS,
            check=partial(as_number, least=0),
        ),
    ]
    size_max_mw: Annotated[
        float | None,
        Option(
            "--size-max MW",
            "The greatest size of a unit, in MW.",
            default_text="only the penetration cap limits it",
            label="Greatest size, MW (type 2: Mvar)",
            panel=Panel.UNITS,
            check=partial(as_number, above=0),
        ),
    ]
    size_step_mw: Annotated[
        float | None,
        Option(
            "--size-step MW",
            "Every size is a whole multiple of this many MW.",
            default_text="any size",
            label="Size step, MW (type 2: Mvar)",
            panel=Panel.UNITS,
            check=partial(as_number, least=SMALLEST_INCREMENT_MW),
        ),
    ]


class RequirementOptions(TypedDict, total=False):
    """Floors and a cap on quantities that need not be the objective."""

    min_lambda_max: Annotated[
        float | None,
        Option(
            "--min-lambda-max FACTOR",
            "The least λmax that the result must have, as a factor on today's load.",
            default_text="none",
            label="Least λmax",
            panel=Panel.LIMITS,
            check=partial(as_number, above=0),
        ),
    ]
    min_headroom: Annotated[
        float | None,
        Option(
            "--min-headroom FACTOR",
            "The limits must hold up to this factor on the load, such as 1.3.",
            default_text="none",
            label="Least headroom",
            panel=Panel.LIMITS,
            check=_as_headroom,
        ),
    ]
    max_loss: Annotated[
        float | str | None,
        Option(
            "--max-loss LOSS",
            "A cap on the loss: a share of the loss without the plan (100%), or an amount (150kW, "
            "900MWh). A bare number is in MW, or over a profile in MWh.",
            TEXT,
            default_text="none",
            label="Greatest loss",
            panel=Panel.LIMITS,
        ),
    ]


class SwitchOptions(TypedDict, total=False):
    """What may be switched. `Switches` checks these against the feeder."""

    switchable: Annotated[
        Switchable,
        Option(
            "--switchable FROM-TO",
            "The branches that may be opened or closed, ties included, as in 8-21,7-8. "
            "'all' stands for every line.",
            TEXTS,
            default_text="the feeder's switches, or every line if it has none",
            label="Switchable branches",
            panel=Panel.SWITCHING,
        ),
    ]
    max_operations: Annotated[
        int | None,
        Option(
            "--max-operations N",
            "How many branches may be opened or closed. Moving an open point takes two.",
            COUNT,
            default_text="any number",
            label="Most operations",
            panel=Panel.SWITCHING,
            check=partial(as_count, least=0),
        ),
    ]


class SeedOption(TypedDict, total=False):
    """What makes a search repeatable."""

    seed: Annotated[
        int,
        Option(
            "--seed N",
            "The seed of the search's random numbers.",
            COUNT,
            default=0,
            label="Seed",
            panel=Panel.SEARCH,
            check=partial(as_count, least=0),
        ),
    ]


class VortexOptions(SeedOption, total=False):
    """How long Vortex search runs."""

    iterations: Annotated[
        int,
        Option(
            "--iterations N",
            "How many iterations Vortex search runs.",
            COUNT,
            default=200,
            label="Iterations",
            panel=Panel.SEARCH,
            check=partial(as_count, least=1, most=10_000_000),
        ),
    ]
    population: Annotated[
        int,
        Option(
            "--population N",
            "How many plans Vortex search tries in each iteration.",
            COUNT,
            default=96,
            label="Population",
            panel=Panel.SEARCH,
            check=partial(as_count, least=1, most=1_000_000),
        ),
    ]


class ProofOptions(TypedDict, total=False):
    """Whether the result is proven to be the best."""

    certify: Annotated[
        bool,
        Option(
            "--certify",
            "Prove that no plan is better, or state the gap that is left. Ctrl-C ends the proof.",
            SWITCH,
            default=False,
            label="Certificate",
            check=as_flag,
        ),
    ]
    time_limit_s: Annotated[
        float | None,
        Option(
            "--time-limit SECONDS",
            "How many seconds the proof may take.",
            default_text=f"{CERTIFY_TIME_LIMIT_S:g}",
            label="Time limit, s",
            panel=Panel.SEARCH,
            check=partial(as_number, least=0),
        ),
    ]


class StageOptions(TypedDict, total=False):
    """What `optimize` does after Vortex search."""

    polish: Annotated[
        bool,
        Option(
            "--no-polish",
            "After Vortex search, size the units exactly, and move them while that helps.",
            SWITCH,
            default=True,
            label="Polish",
            panel=Panel.SEARCH,
            check=as_flag,
            on_command_line={"help": "Stop after Vortex search, as the paper does."},
        ),
    ]
    reconfigure: Annotated[
        bool,
        Option(
            "--reconfigure",
            "Choose the open switches too, and report what units and switching each give alone.",
            SWITCH,
            default=False,
            label="Switching too",
            panel=Panel.SWITCHING,
            check=as_flag,
        ),
    ]


class SitingOptions(UnitRuleOptions, SizeOptions, SiteOptions, BaseCaseOptions, RequirementOptions):
    """Which plans are allowed."""


class ProblemOptions(ObjectiveOption, WeightsOption, SitingOptions):
    """Which plans are allowed, and which of them is best."""


class OptimizeOptions(
    ProblemOptions, VortexOptions, StageOptions, ProofOptions, SwitchOptions, LongWorkOptions
):
    """The keywords of `optimize`."""


class ParetoOptions(SitingOptions, VortexOptions, LongWorkOptions, total=False):
    """The keywords of `pareto`."""

    points: Annotated[
        int,
        Option(
            "--points N",
            "The most plans that the front may have.",
            COUNT,
            default=9,
            label="Points",
            check=partial(as_count, least=2, most=1000),
        ),
    ]


class ReconfigureOptions(
    ObjectiveOption,
    SwitchOptions,
    BaseCaseOptions,
    RequirementOptions,
    SeedOption,
    ProofOptions,
    LongWorkOptions,
):
    """The keywords of `reconfigure`."""


OPTIMIZE = declared(UnitCountArgument, OptimizeOptions)
PARETO = declared(UnitCountArgument, ParetoOptions)
VORTEX = declared(VortexOptions, population={"help": "How many points each iteration tries."})
RECONFIGURE = declared(
    ReconfigureOptions,
    objective={
        "help": f"What to optimise. It is one of: {', '.join(SWITCHING_OBJECTIVES)}.",
        "check": lambda _, name: as_choice(
            "The objective of switching alone", name, SWITCHING_OBJECTIVES
        ),
        "on_command_line": {},
    },
    certify={
        "help": f"Give the proof {CERTIFY_TIME_LIMIT_S:g} seconds. Ctrl-C ends it early.",
        "panel": Panel.SEARCH,
    },
    time_limit_s={
        "help": "How many seconds the search and the proof may take together.",
        "default_text": f"no limit on the search, and {SHORT_TIME_LIMIT_S:g} on the proof",
    },
)
