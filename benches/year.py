"""A year of steps: power flows against other packages, planning, and hosting capacity."""

import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
import simbench

import oidg
from against_peers import PeerCall
from profiles import HOURS_A_YEAR, invented_year
from timing import duration, median_seconds, print_table
from year_peers import PEERS, Floats, Jobs, Plain

_AGREEMENT_PU = 1e-8
_OBJECTIVES = ("loadability", "loss", "headroom", "hosting", "least-size")


def _cases() -> list[tuple[oidg.Feeder, oidg.Profile, Floats, Floats]]:
    """Each with its net P and Q by (step, bus), for the peers."""
    case69, year = oidg.load_feeder("case69"), invented_year(69)
    cases = [
        (case69, year, year.load * case69.buses.p_load_mw, year.load * case69.buses.q_load_mvar)
    ]
    with warnings.catch_warnings(action="ignore"):
        net = simbench.get_simbench_net("1-MV-rural--0-sw")
        net.name = "1-MV-rural--0-sw"
        net.profiles = {
            name: table.iloc[::4].iloc[:HOURS_A_YEAR] for name, table in net.profiles.items()
        }
        powers = simbench.get_absolute_values(net, profiles_instead_of_study_cases=True)
    rural = oidg.load_feeder(net)

    def by_bus(table: str, column: str) -> Floats:
        at = np.eye(len(rural.buses))[list(map(rural.bus_index, net[table].bus))]
        return powers[table, column].to_numpy() @ at

    p_mw = by_bus("load", "p_mw") - by_bus("sgen", "p_mw")
    return [*cases, (rural, oidg.load_profile(net), p_mw, by_bus("load", "q_mvar"))]


def fastest_agreeing(jobs: Jobs, v_pu: Floats, node: Floats) -> Callable[[], object]:
    """The fastest of a peer's configurations whose voltages agree with ours."""
    agreeing = {
        n: job for n, job in jobs.items() if abs(job()[:, node] - v_pu).max() <= _AGREEMENT_PU
    }
    seconds = median_seconds(agreeing, rounds=2)
    return agreeing[min(seconds, key=seconds.get)]


def power_flows() -> None:
    """All through each package's Python interface."""
    rows = []
    for feeder, profile, p_mw, q_mvar in _cases():
        grid, ours = Plain(feeder, p_mw, q_mvar), partial(oidg.time_series, feeder, profile)
        v_pu = ours(voltages=True).v_pu
        jobs = {name: fastest_agreeing(make(grid), v_pu, grid.node) for name, make in PEERS.items()}
        seconds = median_seconds(jobs | {"ours": ours, "by bus": partial(ours, voltages=True)}, 9)
        best = min(seconds[name] for name in PEERS)
        own = [f"{duration(seconds[n])}, **{best / seconds[n]:.1f}×**" for n in ("ours", "by bus")]
        rows.append([feeder.name, *own, *(duration(seconds[name]) for name in PEERS)])
    header = ["Feeder", "`time_series`", "With voltages by bus", *PEERS]
    print_table(f"{HOURS_A_YEAR:,} power flows with loads by bus", header, rows)
    years = {
        n: partial(oidg.time_series, "case69", invented_year(69, n * HOURS_A_YEAR)) for n in (1, 10)
    }
    seconds = median_seconds(years)
    print(f"\nTen times the steps take {seconds[10] / seconds[1]:.1f} times as long.")


def planning() -> None:
    """Against the same job at one load level."""
    year, rows = invented_year(69), []
    for objective in _OBJECTIVES:
        job = partial(
            oidg.optimize, "case69", 3, objective=objective, limits=oidg.Limits(v_min_pu=0.94)
        )
        assert job(profile=year).feasible
        seconds = median_seconds({"level": job, "year": partial(job, profile=year)}, 3)
        rows.append(
            [
                objective,
                *map(duration, seconds.values()),
                f"{seconds['year'] / seconds['level']:.1f}×",
            ]
        )
    print_table(
        "`optimize(case69, 3)`",
        ["Objective", "One load level", f"{HOURS_A_YEAR:,} steps", "Ratio"],
        rows,
    )
    job = partial(oidg.hosting_capacity, "case533mt_hi", profile=invented_year(533))
    seconds, calls = PeerCall().measure(job, 3)
    print(
        f"\nHosting capacity of case533mt_hi over {HOURS_A_YEAR:,} steps: {duration(seconds)}, "
        f"{calls:,.0f} peer calls."
    )
