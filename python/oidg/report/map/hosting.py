"""The map of a hosting capacity: each bus's capacity, and its size under each criterion alone."""

from collections.abc import Callable, Iterator, Mapping

import numpy as np

from oidg.analysis.hosting.result import BusCapacity, HostingCapacity
from oidg.model.values import Floats, Label
from oidg.report.columns import Columns, columns_of_arrays
from oidg.report.map.content import FeederMap, View, branch_values


def hosting_map(
    result: HostingCapacity, criteria: Mapping[str, str], place_of: Callable[[BusCapacity], str]
) -> FeederMap:
    """The map of the capacities.

    `criteria` has the words for each criterion, and `place_of` says where a bus's limit binds.
    """
    from oidg.report.plots.scales import capacity_scale

    feeder, share = result.feeder, result.settings.get("curtail")
    shown = _least_sites(result)
    rows, sites = list(map(feeder.bus_index, shown)), list(shown.values())

    def view(name: str, p_mw_by_site: Floats) -> View:
        p_mw = np.full(len(feeder.buses), np.nan)
        p_mw[rows] = p_mw_by_site[sites]
        return View(name, "MW", p_mw, capacity_scale(p_mw))

    def remarks(bus: BusCapacity) -> Iterator[str]:
        if bus.phases is not None:
            yield f"For a unit at {bus.site}."
        if bus.limit != "none":
            place = place_of(bus)
            cause = [criteria[bus.limit], place and f"at {place}", bus.when]
            lead = "Set by" if share is None else "The firm capacity is set by"
            yield f"{lead}: {', '.join(filter(None, cause))}."
        if bus.already_at_limit:
            yield "That place is near or beyond its limit already."
        if bus.uses_tolerance:
            yield "The capacity uses a tolerance there."

    new = "load" if result.is_load else "generation"
    capacities_mw = np.array([bus.p_mw for bus in result.buses])
    views = [view(f"Capacity for {new}", capacities_mw)]
    if share is not None:
        views = [
            view(f"With {100 * share:g} % curtailed", capacities_mw),
            view("Firm capacity", np.array([bus.firm_p_mw for bus in result.buses])),
        ]
    views += (
        view(f"{criteria[name].capitalize()} alone", p_mw)._replace(infinite="never binds")
        for name, p_mw in result.by_criterion.items()
    )
    return FeederMap(
        feeder=feeder,
        views=views,
        no_value="Not a site",
        caption=f"The room for new {new} at each bus alone."
        + " A bus with several sites has the least." * (len(shown) < len(result.buses)),
        remarks={row: list(remarks(result.buses[k])) for row, k in zip(rows, sites, strict=True)},
    )


def _least_sites(result: HostingCapacity) -> dict[Label, int]:
    """By bus, its entry of `result.buses`. Of several on different phases, it is the smallest."""
    by_size = sorted(enumerate(result.buses), key=lambda entry: -entry[1].p_mw)
    return {bus.bus: site for site, bus in by_size}


def hosting_features(result: HostingCapacity, by_site: Columns) -> tuple[Columns, Columns]:
    """The properties of all buses and of all branches, from the table `by_site` of the CSV file."""
    feeder, branches = result.feeder, result.feeder.branches
    site_of = _least_sites(result)
    sites = [site_of.get(label) for label in feeder.buses.label]
    buses: Columns = {
        name: [None if site is None else cells[site] for site in sites]
        for name, cells in by_site.items()
    }
    buses |= {"bus": list(feeder.buses.label), "is_site": [site is not None for site in sites]}
    return buses, {
        "from_bus": list(branches.from_bus),
        "to_bus": list(branches.to_bus),
        "in_service": branches.in_service.tolist(),
        **columns_of_arrays({"p_mw": branch_values(feeder, result.p_mw)}),
    }
