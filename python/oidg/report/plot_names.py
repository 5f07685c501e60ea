"""The names of the plots, apart from the code that draws them, which loads matplotlib."""

from typing import Literal

PlotName = Literal[
    "one_line", "voltage_profile", "pv_curves", "branch_loading", "convergence", "pareto", "study"
]
