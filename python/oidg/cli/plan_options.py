"""The options that state a problem and a search, shared between commands."""

from typing import Annotated, Any

import typer

from oidg.cli.help import LIMITS, OPERATING_POINTS, SEARCH, UNITS
from oidg.cli.option_groups import option
from oidg.model.dg import DG
from oidg.model.limits import Limits
from oidg.planning.search import Search

_OR_OWN = ", or the feeder's if tighter"
#: A group's parameters are named as the library's keywords, so it can hand them on as they are.
Keywords = dict[str, Any]


def _plan_option(flag: str, text: str, panel: str | None = None) -> Any:
    return typer.Option(
        flag, metavar="BUS:MW[:MVAR]", help=f"{text} Repeat for more.", rich_help_panel=panel
    )


DgsOption = Annotated[
    int, typer.Option("--dgs", "-n", metavar="N", help="How many units to place.")
]
PlanOption = Annotated[list[str] | None, _plan_option("--dg", "A unit of the plan.")]
ExistingOption = Annotated[
    list[str] | None, _plan_option("--existing", "A unit that is already there.", UNITS)
]
_PENETRATION = "Cap on new DG as a share of the load: 0.6 or 60%."
PenetrationOption = Annotated[str, option("--penetration", "SHARE", _PENETRATION, LIMITS)]
LightLoadOption = Annotated[
    float | None,
    option(
        "--light-load",
        "SHARE",
        "Keep the limits at this share of the load too: 0.3.",
        OPERATING_POINTS,
    ),
]
CandidatesOption = Annotated[
    list[str] | None, option("--candidates", "A,B", "The only buses allowed.", UNITS)
]
ExcludeOption = Annotated[list[str] | None, option("--exclude", "A,B", "Buses not allowed.", UNITS)]
ThreadsOption = Annotated[
    int | None, option("--threads", "N", "For large batches.", SEARCH, show_default="all cores")
]


def parse_plan(texts: list[str] | None) -> list[DG]:
    """The units of a repeated option."""
    return [DG.parse(text) for text in texts or ()]


def limit_options(
    v_min_pu: Annotated[
        float | None,
        option(
            "--v-min", "PU", "Lowest voltage.", LIMITS, show_default=f"{Limits.v_min_pu}{_OR_OWN}"
        ),
    ] = None,
    v_max_pu: Annotated[
        float | None,
        option(
            "--v-max", "PU", "Highest voltage.", LIMITS, show_default=f"{Limits.v_max_pu}{_OR_OWN}"
        ),
    ] = None,
    s_max_mva: Annotated[
        float | None, option("--s-max", "MVA", "Replaces the rating of every branch.", LIMITS)
    ] = None,
    feeder_limits: Annotated[
        bool,
        option("--feeder-limits", None, "Take the feeder's own limits, even if wider.", LIMITS),
    ] = False,
    excuse_breaches: Annotated[
        bool,
        option(
            "--excuse-breaches",
            None,
            "A limit that is broken already need only get no worse.",
            LIMITS,
        ),
    ] = False,
) -> Limits:
    """The voltage and thermal limits."""
    return Limits(**{name: value for name, value in locals().items() if value is not None})


def parse_buses(lists: list[str] | None) -> list[str] | None:
    """The buses of a repeated option with commas."""
    return lists and [bus.strip() for text in lists for bus in text.split(",") if bus.strip()]


def unit_options(
    pf: Annotated[
        str | None,
        option("--pf", "PF", "A fixed power factor, or 'optimal'.", UNITS, show_default="1"),
    ] = None,
    pf_min: Annotated[
        float | None, option("--pf-min", "PF", "Of an optimal pf.", UNITS, show_default="0.8")
    ] = None,
    pf_max: Annotated[
        float | None, option("--pf-max", "PF", "Of an optimal pf.", UNITS, show_default="1")
    ] = None,
    dg_type: Annotated[
        int | None,
        option("--dg-type", "TYPE", "1 supplies P, 2 Q, 4 both; 3 supplies P, absorbs Q.", UNITS),
    ] = None,
    size_min_mw: Annotated[
        float, option("--size-min", "MW", "Least size of a unit (Mvar for type 2).", UNITS)
    ] = 0.0,
    size_max_mw: Annotated[
        float | None, option("--size-max", "MW", "Greatest size of a unit.", UNITS)
    ] = None,
    size_step_mw: Annotated[
        float | None, option("--size-step", "MW", "Sizes are multiples of this.", UNITS)
    ] = None,
    candidates: CandidatesOption = None,
    exclude: ExcludeOption = None,
    existing: ExistingOption = None,
    penetration: Annotated[
        str | None,
        option(
            "--penetration", "SHARE", _PENETRATION, UNITS, show_default="100%; none for hosting"
        ),
    ] = None,
    light_load: LightLoadOption = None,
) -> Keywords:
    """All of a problem but its objective, its limits and its requirements."""
    keywords = dict(locals())
    lists = {"candidates": parse_buses(candidates), "exclude": parse_buses(exclude)}
    return keywords | lists | {"existing": parse_plan(existing)}


def requirement_options(
    min_lambda_max: Annotated[
        float | None, option("--min-lambda-max", "FACTOR", "A floor on λmax.", LIMITS)
    ] = None,
    min_headroom: Annotated[
        float | None,
        option("--min-headroom", "FACTOR", "Keep the limits up to this much load: 1.3.", LIMITS),
    ] = None,
    max_loss: Annotated[
        str | None,
        option("--max-loss", "LOSS", "A cap: 100% of that without DG, 150kW or 900MWh.", LIMITS),
    ] = None,
) -> Keywords:
    """Floors and a cap on what is not the objective."""
    return dict(locals())


def vortex_options(
    seed: Annotated[int, option("--seed", "N", "Of Vortex search.", SEARCH)] = Search.seed,
    iterations: Annotated[
        int, option("--iterations", "N", "Of Vortex search.", SEARCH)
    ] = Search.iterations,
    population: Annotated[
        int, option("--population", "N", "Candidates in each iteration.", SEARCH)
    ] = Search.population,
    threads: ThreadsOption = None,
) -> Keywords:
    """The settings of Vortex search."""
    return dict(locals())
