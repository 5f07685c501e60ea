"""Plots of results, drawn with matplotlib.

Each function draws on the axes `ax`, or on a new pyplot figure, and returns the axes.
"""

from oidg.report.plots.by_step import plot_hosting_by_step
from oidg.report.plots.curves import plot_pv_curves
from oidg.report.plots.one_line import plot_hosting, plot_one_line
from oidg.report.plots.profiles import plot_branch_loading, plot_voltage_profile
from oidg.report.plots.search import plot_convergence, plot_pareto
from oidg.report.plots.series import plot_duration, plot_voltage_range
from oidg.report.plots.study import plot_study

__all__ = [
    "plot_branch_loading",
    "plot_convergence",
    "plot_duration",
    "plot_hosting",
    "plot_hosting_by_step",
    "plot_one_line",
    "plot_pareto",
    "plot_pv_curves",
    "plot_study",
    "plot_voltage_profile",
    "plot_voltage_range",
]
