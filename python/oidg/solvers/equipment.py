"""How units are built, beyond their power: their controls, their ratings and their phases.

Plans of plain units, which have constant power on all phases of their bus, carry none of this.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from oidg.model.dg import DG
from oidg.model.feeder import Feeder
from oidg.model.sites import Sites
from oidg.model.values import Floats, Ints, Label

_Numbers = TypeVar("_Numbers", list[int], Ints)
_Sizes = TypeVar("_Sizes", list[float], Floats)


@dataclass(frozen=True, eq=False)
class Catalogue:
    """The models that the units of some plans have. Each is a `DG` whose power is not read."""

    models: Sequence[DG]
    #: For a search: by bus row, the number of the model that it puts there. Gradients by MW are
    #: then those of such a unit, whose control responds as it grows.
    at_bus: Ints | None = None
    #: For a search: the number of the model of each of its `Sites`.
    at_site: Ints | None = None
    #: The solver keeps its own form of the models here.
    compiled: dict[str, Any] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def for_sites(cls, feeder: Feeder, sites: Sites) -> "Catalogue | None":
        """The models of the new units at these sites, or None if all of those are plain."""
        if sites.control is None and not any(sites.phases):
            return None
        labels = feeder.buses.label
        models = [DG(labels[0], 0.0, control=sites.control)]
        at_site = np.zeros(len(sites.rows), dtype=np.int64)
        for site, phases in enumerate(sites.phases):
            if phases is not None:
                at_site[site] = len(models)
                models.append(replace(models[0], bus=labels[sites.rows[site]], phases=phases))
        at_bus = np.zeros(len(labels), dtype=np.int64)
        at_bus[sites.rows] = at_site
        return cls(models, at_bus, at_site)

    def __reduce__(self) -> tuple[Any, ...]:
        # The solver's form of the models cannot be pickled, and is made again on first use.
        return Catalogue, (self.models, self.at_bus, self.at_site)


class Equipment(NamedTuple, Generic[_Numbers, _Sizes]):
    """The model and the size of each unit: as lists for one plan, and as arrays for a batch."""

    catalogue: Catalogue
    #: The place of each unit's model in the catalogue.
    model: _Numbers
    #: Each unit's MW at full output, which its rating and its volt-watt curve follow from.
    size_mw: _Sizes
    #: The share of their size that the units of a search have available.
    output: float = 1.0


def equipment_of(dgs: Iterable[DG]) -> Equipment[list[int], list[float]]:
    """The equipment of these units, each of which is a model of its own."""
    models = list(dgs)
    return Equipment(Catalogue(models), list(range(len(models))), [dg.full_mw for dg in models])


def running_unit(model: DG, bus: Label, p_mw: float, q_mvar: float, size_mw: float) -> DG:
    """A unit of this model and size, with the power that it has available at some time step."""
    if model.control is None:
        return DG(bus, p_mw, q_mvar, phases=model.phases, between=model.between, name=model.name)
    if model.rating_mva is not None:  # a factor above 1 can offer more than the rating lets through
        q_mvar = float(np.clip(q_mvar, -model.rating_mva, model.rating_mva))
        most_mw = (model.rating_mva**2 - q_mvar**2) ** 0.5
        p_mw = float(np.clip(p_mw, -most_mw, most_mw))
    own_size_mw = None if size_mw == abs(p_mw) else size_mw
    return replace(model, bus=bus, p_mw=p_mw, q_mvar=q_mvar, size_mw=own_size_mw, follows=None)
