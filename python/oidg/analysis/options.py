"""The options of `evaluate`, `loadability`, `time_series` and `hosting_capacity`.

The searches in `planning` take most of these groups too.
"""

from collections.abc import Iterable
from functools import partial
from typing import Annotated, Literal, TypedDict, get_args

from oidg.io.profiles import ProfileLike
from oidg.model.dg import DG, UNITS, as_plan
from oidg.model.errors import InputError
from oidg.model.inverter_control import CONTROL, Control, as_control
from oidg.model.limits import Limits, as_limits
from oidg.model.options import BUSES, COUNT, SWITCH, TEXT, Option, Panel, Syntax, declared
from oidg.model.penetration import NO_CAP, PENETRATION
from oidg.model.progress import ProgressCallback
from oidg.model.sites import PhaseChoice
from oidg.model.values import (
    Label,
    as_choice,
    as_count,
    as_flag,
    as_number,
    as_share,
    not_in_per_cent,
)
from oidg.solvers.interface import Method
from oidg.solvers.threads import as_threads

Rules = Literal["utility"]
#: A larger voltage change than this, in pu, is surely meant in per cent.
_LARGEST_CHANGE_PU = 0.5
_CONTROL_HELP = (
    "How the new units' inverters respond to the voltage. 'volt-var', 'volt-watt' and "
    "'volt-var,volt-watt' follow the curves of IEEE 1547. 'voltage:1.0' holds 1.0 pu."
)


def _as_units(_: str, dgs: Iterable[DG] | None) -> tuple[DG, ...]:
    return as_plan(dgs)


def _as_light_load(name: str, value: float) -> float:
    share = as_number(name, value, least=0)
    if share > 1:
        raise InputError(f"{name} is a share of today's load, such as 0.3, not {share:g}.")
    return share


def _as_voltage_change(name: str, value: float) -> float:
    return not_in_per_cent(name, as_number(name, value, above=0), _LARGEST_CHANGE_PU)


def _as_curtailed_share(name: str, value: float | str) -> float:
    share = as_number(name, as_share(name, value), least=0)
    if share >= 1:
        raise InputError(f"{name} is a share of the energy, below 1. For 5 % write 0.05 or 5%.")
    return share


class PlanArgument(TypedDict, total=False):
    """The plan that is analysed."""

    dgs: Annotated[
        Iterable[DG] | None,
        Option(
            "--dg BUS:MW[:MVAR]",
            "The units of the plan, as a list of `DG`.",
            UNITS,
            default=(),
            default_text="none",
            label="Plan (bus:MW:Mvar)",
            check=_as_units,
            on_command_line={
                "help": "A unit of the plan. Repeat it for more units. "
                "65.2:0.1 is on phase 2 of bus 65, and 18:2.5,volt-var,rating=3 has a control and "
                "a rating in MVA."
            },
        ),
    ]


class ControlOption(TypedDict, total=False):
    """How the new units respond to the voltage."""

    control: Annotated[
        Control | str | None,
        Option(
            "--control NAME",
            f"{_CONTROL_HELP} It may also be a `Control` with your own curves.",
            CONTROL,
            default_text="none, so that their power is constant",
            label="Inverter control",
            panel=Panel.UNITS,
            check=as_control,
            on_command_line={"help": _CONTROL_HELP},
        ),
    ]


class UnitTypeOptions(ControlOption, total=False):
    """What the new units supply. `UnitKind.of` checks these against each other."""

    dg_type: Annotated[
        int | None,
        Option(
            "--dg-type TYPE",
            "Type 1 supplies P, type 2 supplies Q, type 3 supplies P and absorbs Q, and type 4 "
            "supplies P and Q.",
            COUNT,
            default_text="1 at unity power factor, and else 4",
            label="DG type",
            panel=Panel.UNITS,
        ),
    ]
    pf: Annotated[
        float | str | None,
        Option(
            "--pf PF",
            "A fixed power factor, or 'optimal' to let the search choose one for each unit.",
            TEXT,
            default_text="1, or 'optimal' for types 3 and 4",
            label="Power factor",
            panel=Panel.UNITS,
        ),
    ]


class PowerFactorRangeOptions(TypedDict, total=False):
    """The range of an optimal power factor."""

    pf_min: Annotated[
        float | None,
        Option(
            "--pf-min PF",
            "The lowest power factor that an optimal one may be.",
            default_text="0.8",
            label="Lowest power factor",
            panel=Panel.UNITS,
        ),
    ]
    pf_max: Annotated[
        float | None,
        Option(
            "--pf-max PF",
            "The highest power factor that an optimal one may be.",
            default_text="1",
            label="Highest power factor",
            panel=Panel.UNITS,
        ),
    ]


class UnitRuleOptions(UnitTypeOptions, PowerFactorRangeOptions, total=False):
    """The rules that the units of a plan must keep, whatever the feeder does."""

    penetration: Annotated[
        float | str | None,
        Option(
            "--penetration SHARE",
            "The cap on the total size of the new units, as a share of the load: 0.6 or 60%.",
            PENETRATION,
            default_text="100%, but no cap for the objective 'hosting'",
            label="Penetration cap",
            panel=Panel.UNITS,
        ),
    ]


class SiteOptions(TypedDict, total=False):
    """Where a new unit may be connected."""

    candidates: Annotated[
        Iterable[Label] | None,
        Option(
            "--candidates A,B",
            "The only buses that may take a unit. 65.2 stands for phase 2 of bus 65.",
            BUSES,
            default_text="every bus with three phases, except the sources",
            label="Candidate buses",
            panel=Panel.UNITS,
        ),
    ]
    phases: Annotated[
        PhaseChoice,
        Option(
            "--phases",
            "With 'three', only buses with three phases may take a unit. With 'any', so may buses "
            "with one or two phases, and centre-tapped services.",
            Syntax(PhaseChoice),
            default="three",
            label="Phases of a site",
            panel=Panel.UNITS,
            check=lambda name, phases: as_choice(name, phases, get_args(PhaseChoice)),
        ),
    ]
    exclude: Annotated[
        Iterable[Label] | None,
        Option(
            "--exclude A,B",
            "Buses that may not take a unit.",
            BUSES,
            default_text="none",
            label="Excluded buses",
            panel=Panel.UNITS,
        ),
    ]


class FeederStateOptions(TypedDict, total=False):
    """The limits, and the units that are there without the plan."""

    limits: Annotated[
        Limits | None,
        Option(
            "",
            "The voltage and thermal `Limits`.",
            default_text="`Limits()`",
            label="Limits",
            check=as_limits,
            parts=Limits,
        ),
    ]
    rules: Annotated[
        Rules | None,
        Option(
            "--rules NAME",
            "'utility' suits a real feeder, which may violate limits already. It stands for 0.95 "
            "to 1.05 pu, a light load of 0.3 if there is no profile, and tolerances of 0.005 pu "
            "and 3 % of a rating. Any option that you give wins over these.",
            TEXT,
            default_text="none",
            label="Rules",
            panel=Panel.LIMITS,
            check=lambda name, rules: as_choice(name, rules, get_args(Rules)),
        ),
    ]
    existing: Annotated[
        Iterable[DG] | None,
        Option(
            "--existing BUS:MW[:MVAR]",
            "Units that are connected already, as a list of `DG`. They are there with and without "
            "the plan, and do not count towards the penetration cap.",
            UNITS,
            default=(),
            default_text="none",
            label="Existing units (bus:MW:Mvar)",
            panel=Panel.UNITS,
            check=_as_units,
            on_command_line={
                "help": "A unit that is connected already. Repeat it for more units. "
                "With a profile, add @output or @NAME to have it follow that series."
            },
        ),
    ]


class LightLoadOptions(FeederStateOptions, total=False):
    """All that defines a `BaseCase` without a profile, besides its feeder."""

    light_load: Annotated[
        float | None,
        Option(
            "--light-load SHARE",
            "The limits must also hold at this share of today's load, such as 0.3.",
            default_text="none, or 0.3 under the utility rules",
            label="Light load, × today's",
            panel=Panel.OPERATING_POINTS,
            check=_as_light_load,
        ),
    ]


class BaseCaseOptions(LightLoadOptions, total=False):
    """All that defines a `BaseCase` besides its feeder."""

    profile: Annotated[
        ProfileLike | None,
        Option(
            "--profile FILE",
            "A `Profile`, or anything that `load_profile` reads. The limits must hold at each of "
            "its time steps, which take the place of today's load.",
            Syntax(list[str]),
            default_text="none",
            label="Profile",
            panel=Panel.OPERATING_POINTS,
            on_command_line={
                "help": "Time steps of load and output: a table, a meter export, PVWatts or PVGIS "
                "hours, a SimBench net, or 'example'. Repeat it if load and output are in two "
                "files."
            },
        ),
    ]


class ThreadsOption(TypedDict, total=False):
    """How many cores are used."""

    threads: Annotated[
        int | None,
        Option(
            "--threads N",
            "How many threads solve large batches, or None for one on each core. The result is "
            "the same for any number.",
            COUNT,
            default=1,
            panel=Panel.SEARCH,
            check=lambda _, threads: as_threads(threads),
            on_command_line={
                "help": "How many threads solve large batches.",
                "default": None,
                "default_text": "one on each core",
            },
        ),
    ]


class ProgressOption(TypedDict, total=False):
    """How long work tells its progress."""

    progress: Annotated[
        ProgressCallback | None,
        Option("", "A function that is called with a `Progress` as the work goes on."),
    ]


class LongWorkOptions(ThreadsOption, ProgressOption, total=False):
    """How long work is carried out."""


class EvaluateOptions(UnitRuleOptions, BaseCaseOptions, ProgressOption, total=False):
    """The keywords of `evaluate`."""


class EvaluateBatchOptions(ControlOption, LightLoadOptions, ThreadsOption, total=False):
    """The keywords of `evaluate_batch`."""


class LoadabilityOptions(ControlOption, FeederStateOptions, total=False):
    """The keywords of `loadability`."""

    method: Annotated[
        Method,
        Option(
            "--method",
            "How λmax is found: 'nose' is the fast method, 'bisection' is the paper's, and 'step' "
            "raises the load in equal increments.",
            Syntax(Method),
            default="nose",
        ),
    ]
    tol: Annotated[
        float | None,
        Option(
            "--tol FACTOR",
            "How far λmax may be below the true nose, as a load factor.",
            default_text="1e-6, or 0.001 for the method 'step'",
        ),
    ]
    top: Annotated[
        int,
        Option(
            "--top N",
            "How many of the weakest buses and of the best sites are listed.",
            COUNT,
            default=5,
            check=partial(as_count, least=0),
        ),
    ]


class TimeSeriesOptions(ControlOption, FeederStateOptions, ThreadsOption, total=False):
    """The keywords of `time_series`."""

    voltages: Annotated[
        bool,
        Option(
            "",
            "Keep every bus's voltage at every step, in `v_pu`. The memory then grows with steps "
            "times buses.",
            SWITCH,
            default=False,
            check=as_flag,
        ),
    ]


class HostingOptions(UnitTypeOptions, SiteOptions, BaseCaseOptions, LongWorkOptions, total=False):
    """The keywords of `hosting_capacity`."""

    load: Annotated[
        bool,
        Option(
            "--load",
            "Find the room for new load, and not for generation. The load is the same at every "
            "step, and draws Q if its power factor is below 1.",
            SWITCH,
            default=False,
            label="For new load",
            panel=Panel.UNITS,
            check=as_flag,
        ),
    ]
    by_step: Annotated[
        bool,
        Option(
            "--by-step",
            "Also find the limit at each time step of the profile alone.",
            SWITCH,
            default=False,
            label="Limits by step",
            panel=Panel.OPERATING_POINTS,
            check=as_flag,
        ),
    ]
    curtail: Annotated[
        float | str | None,
        Option(
            "--curtail SHARE",
            "Find the largest unit that loses at most this share of its energy when it is held to "
            "the limit of each time step: 0.05 or 5%.",
            TEXT,
            default_text="no curtailment",
            label="Curtailed share of the energy",
            panel=Panel.OPERATING_POINTS,
            check=_as_curtailed_share,
        ),
    ]
    max_v_change_pu: Annotated[
        float | None,
        Option(
            "--max-v-change PU",
            "The most that any voltage may change if the unit trips, in pu, such as 0.03.",
            default_text="no limit",
            label="Greatest voltage change, pu",
            panel=Panel.LIMITS,
            check=_as_voltage_change,
        ),
    ]
    max_export_mw: Annotated[
        float | None,
        Option(
            "--max-export MW",
            "The most power that may flow back into any one source, in MW.",
            default_text="no limit",
            label="Greatest export, MW",
            panel=Panel.LIMITS,
            check=partial(as_number, least=0),
        ),
    ]


_CAP = "The cap on the total size of the plan's units, as a share of the load: 0.6 or 60%."
EVALUATE = declared(
    PlanArgument,
    EvaluateOptions,
    dg_type={"default_text": "1 if no unit has any Q, and else any type"},
    pf={
        "help": "The power factor that the units were planned for: a fixed one, or 'optimal'. It "
        "is checked, and does not change the units.",
        "default_text": "that of the type",
    },
    pf_min={"default_text": "not checked"},
    pf_max={"default_text": "not checked"},
    penetration={
        "help": f"{_CAP} None lifts the cap.",
        "default": 1.0,
        "default_text": "100%",
        "on_command_line": {"help": f"{_CAP} '{NO_CAP}' lifts the cap."},
    },
)
EVALUATE_BATCH = declared(EvaluateBatchOptions)
LOADABILITY = declared(PlanArgument, LoadabilityOptions)
TIME_SERIES = declared(PlanArgument, TimeSeriesOptions)
HOSTING = declared(
    HostingOptions,
    dg_type={"help": "Below unity power factor, type 4 supplies Q and type 3 absorbs it."},
    pf={"help": "The unit's fixed power factor.", "default": 1.0, "default_text": "1"},
)
