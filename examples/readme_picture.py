"""Draw the README's picture: python examples/readme_picture.py docs/images/case69.png"""

import sys

import matplotlib
from matplotlib.figure import Figure

import oidg
from oidg.report.plots import plot_one_line, plot_pv_curves

result = oidg.optimize("case69", 1, pf="optimal", limits=oidg.Limits(v_max_pu=1.05), light_load=0.3)

matplotlib.rcParams["font.size"] = 9
figure = Figure(figsize=(11, 3.4), layout="constrained")
feeder_axes, curve_axes = figure.subplots(1, 2, width_ratios=(1.6, 1), gridspec_kw={"wspace": 0.06})
plot_one_line(result, ax=feeder_axes)
plot_pv_curves(result, ax=curve_axes)
figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "case69.png", dpi=150)
