"""`oidg inspect`: what was read from a file, and what was assumed."""

import math
from collections import Counter
from itertools import compress
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer
from rich.table import Table

from oidg.analysis.flows.nose import lambda_max
from oidg.analysis.flows.power_flow import try_power_flow
from oidg.cli.feeder_options import FEEDER_ARGUMENT, print_notes
from oidg.cli.files import OutputFiles, PlotFormatOption, PlotsOption
from oidg.cli.library_options import Keywords, names_profile
from oidg.cli.option_groups import filled_by, flags_of
from oidg.cli.output import JsonFlag, print_json, stderr, stdout
from oidg.io.loading import load_feeder
from oidg.io.native.writer import save_feeder
from oidg.io.options import LOAD_FEEDER
from oidg.io.profiles.options import LOAD_PROFILE
from oidg.model.documents import SCHEMA_VERSION, jsonable
from oidg.model.errors import InputError, NoSolutionError, listing
from oidg.model.feeder import Feeder
from oidg.model.inverter_control import Control
from oidg.model.phases import Phases
from oidg.report.html.inputs import model_facts
from oidg.report.numbers import fixed
from oidg.report.text import plain

_FLOW_KEYS = ("p_loss_mw", "q_loss_mvar", "v_min_pu", "v_min_bus", "v_max_pu", "v_max_bus")


@filled_by("profile_reading", flags_of(LOAD_PROFILE, prefix="profile_"))
@filled_by("reading", flags_of(LOAD_FEEDER))
def inspect(
    reading: Keywords,
    profile_reading: Keywords,
    feeder: Annotated[list[str] | None, FEEDER_ARGUMENT] = None,
    profile: Annotated[
        list[str] | None,
        typer.Option(
            metavar="FILE", help="Show what was understood of a profile. Repeat it for more files."
        ),
    ] = None,
    plots: PlotsOption = None,
    plot_format: PlotFormatOption = "png",
    save: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Save the feeder in oidg's own format, without loss."),
    ] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", metavar="", help="Let --save replace an existing file.")
    ] = False,
    as_json: JsonFlag = False,
) -> None:
    """Show what was read from the files of a feeder or a profile, and what was assumed."""
    has_profile = names_profile(profile or [], profile_reading)
    if overwrite and save is None:
        raise InputError("--overwrite needs --save FILE.")
    if not feeder and (reading or save or not has_profile):
        raise InputError("Name a FEEDER. Only --profile FILE and its options work without one.")
    if plots is not None and not has_profile:
        raise InputError("--plots draws a profile. Give --profile FILE too.")
    files = OutputFiles(plots=plots, plot_format=plot_format)
    loaded = load_feeder(feeder, **reading) if feeder else None
    if loaded is not None and save is not None:
        save_feeder(loaded, save, overwrite=overwrite)
    summary: dict[str, Any] = {"schema_version": SCHEMA_VERSION}
    summary |= {} if loaded is None else _summary(loaded)
    if loaded is not None and as_json:
        print_notes(loaded)
    elif loaded is not None:
        _print_summary(summary, model_facts(loaded))
    if has_profile:
        from oidg.cli.inspect_profile import inspect_profile  # only a profile needs its readers

        summary["profile"] = inspect_profile(profile or [], profile_reading, files, quiet=as_json)
    if as_json:
        print_json(jsonable(summary))
    if save is not None:
        stderr.print(f"Saved to {plain(save)}.", soft_wrap=True)


def _summary(feeder: Feeder) -> dict[str, Any]:
    """The feeder's key figures, as `--json` prints them. The text output is made from them too."""
    buses, branches = feeder.buses, feeder.branches
    p_gen_mw, q_gen_mvar = feeder.generation
    flow = try_power_flow(feeder, (), 1.0)
    ends = zip(branches.from_bus, branches.to_bus, strict=True)
    return {
        "name": feeder.name,
        "description": feeder.description,
        "buses": len(buses),
        "closed_branches": int(branches.in_service.sum()),
        "rated_branches": int(np.isfinite(branches.rating_mva[branches.in_service]).sum()),
        "open_ties": list(compress(ends, ~branches.in_service)),
        "loops": int(feeder.closes_loop.sum()),
        "sources": feeder.sources,
        "base_kv": np.unique(buses.base_kv[buses.base_kv > 0])[::-1].tolist(),
        "base_mva": feeder.base_mva,
        "p_load_mw": feeder.p_load_mw,
        "q_load_mvar": feeder.q_load_mvar,
        "p_gen_mw": p_gen_mw.sum(),
        "q_gen_mvar": q_gen_mvar.sum(),
        **{key: getattr(flow, key) if flow else None for key in _FLOW_KEYS},
        "lambda_max": _lambda_max(feeder),
        "notes": feeder.notes,
        "warnings": feeder.warnings,
        "phases": flow and flow.phases and _by_node(flow.phases),
        "separate_units": len(feeder.separate_units),
        "unit_controls": Counter(_kind(u.control) for u in feeder.separate_units if u.control),
    }


def _kind(control: Control) -> str:
    """What a control does, without its curves and settings, as in "volt-var,volt-watt"."""
    parts = (
        ("volt-var", control.volt_var),
        ("volt-watt", control.volt_watt),
        ("voltage", control.v_set_pu),
    )
    return ",".join(word for word, setting in parts if setting is not None)


def _by_node(phases: Phases) -> dict[str, Any]:
    """An unbalanced power flow's greatest unbalance, its controls, and the voltage of each node."""
    columns = {name: getattr(phases, name).tolist() for name in ("v_pu", "angle_deg", "limited_pu")}
    nodes = {
        name: {key: cells[row] for key, cells in columns.items()}
        for row, name in enumerate(phases.names)
    }
    controls = {name: getattr(phases, name) for name in ("taps", "capacitors", "hunting")}
    return {"unbalance": np.fmax.reduce(phases.unbalance), **controls, "nodes": nodes}


def _lambda_max(feeder: Feeder) -> float | None:
    try:
        return lambda_max(feeder)
    except NoSolutionError:
        return None


def _print_summary(summary: dict[str, Any], more: dict[str, str]) -> None:
    title = ": ".join(filter(None, (summary["name"], summary["description"])))
    stdout.print(plain(title), style="bold", soft_wrap=True)
    table = Table.grid(padding=(0, 2))
    table.add_column(no_wrap=True)
    table.add_column(overflow="fold")
    for name, value in (_rows(summary) | more).items():
        table.add_row(name, plain(value))
    stdout.print(table)
    if summary["notes"]:
        stdout.print("\nColumns and assumptions", style="bold")
    for note in summary["notes"]:
        stdout.print(f"- {plain(note)}", soft_wrap=True)
    for warning in summary["warnings"]:
        stdout.print(f"Warning: {plain(warning)}", style="yellow", soft_wrap=True)


def _unit_counts(total: int, by_control: dict[str, int]) -> str:
    """How many separate units have which control, as in "3 with volt-var; 1 without a control"."""
    wording = {"voltage": "voltage control", "volt-var,volt-watt": "volt-var and volt-watt"}
    counts = [f"{count} with {wording.get(kind, kind)}" for kind, count in by_control.items()]
    if others := total - sum(by_control.values()):
        counts.append(f"{others} without a control")
    return "; ".join(counts)


def _rows(summary: dict[str, Any]) -> dict[str, str]:
    """The rows of the printed table, as a text for each label."""
    kv = listing(f"{level:.6g} kV" for level in summary["base_kv"]) or "voltage unknown"
    rows = {
        "Buses": str(summary["buses"]),
        "Branches": "{closed_branches} closed, {rated_branches} of them rated".format(**summary),
        "Open ties": listing(f"{start}-{end}" for start, end in summary["open_ties"]) or "none",
        "Sources": listing(f"bus {s.bus} at {s.v_pu:g} pu" for s in summary["sources"]),
        "Base": f"{kv}, {summary['base_mva']:.6g} MVA",
        "Load": "{p_load_mw:.6g} MW, {q_load_mvar:.6g} Mvar".format(**summary),
    }
    if summary["p_gen_mw"] or summary["q_gen_mvar"]:
        rows["Generation"] = "{p_gen_mw:.6g} MW, {q_gen_mvar:.6g} Mvar".format(**summary)
    if summary["separate_units"]:
        rows["Separate units"] = _unit_counts(summary["separate_units"], summary["unit_controls"])
    if summary["p_loss_mw"] is None:
        rows["Power flow"] = "no solution at this load"
    else:
        p_kw, q_kvar = summary["p_loss_mw"] * 1000, summary["q_loss_mvar"] * 1000
        rows["Loss"] = f"{p_kw:.2f} kW, {q_kvar:.2f} kvar"
        rows["Lowest voltage"] = "{v_min_pu:.4f} pu at bus {v_min_bus}".format(**summary)
    if summary["lambda_max"] is not None:
        nose = summary["lambda_max"]
        rows["λmax"] = "none: the PV curve has no nose" if math.isinf(nose) else f"{nose:.4f}"
    if phases := summary["phases"]:
        by_phase: dict[str, list[float]] = {}
        for name, node in phases["nodes"].items():
            if not math.isnan(node["limited_pu"]):
                by_phase.setdefault(name.rpartition(".")[2], []).append(node["limited_pu"])
        rows |= {
            f"Phase {n}": f"{min(v):.4f} to {max(v):.4f} pu" for n, v in sorted(by_phase.items())
        }
        rows["Unbalance"] = f"up to {fixed(100 * phases['unbalance'], 2)} %"
        if phases["taps"]:
            rows["Taps"] = ", ".join(f"{name} {tap:+d}" for name, tap in phases["taps"].items())
        if banks := phases["capacitors"]:
            rows["Closed steps"] = ", ".join(f"{name} {steps}" for name, steps in banks.items())
        if phases["hunting"]:
            rows["Never settle"] = ", ".join(phases["hunting"])
    return rows
