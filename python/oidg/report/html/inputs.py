"""What went into a result: the feeder, the settings, and the command that repeats it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from oidg.io.catalogue import builtin_feeder, builtin_names
from oidg.io.profiles import as_profile
from oidg.model.dg import DG, typed_dg
from oidg.model.errors import listing
from oidg.model.feeder import Feeder
from oidg.model.penetration import typed_penetration
from oidg.model.profile import Profile
from oidg.report.cases import setting_text
from oidg.report.html.elements import bullets, command_line, facts, note, section, tag
from oidg.report.numbers import significant

#: Each setting's flag, and its name on the page.
_SETTINGS = {
    "n_dg": ("--dgs", "Units"),
    "dgs": ("--dg", "Plan (bus:MW:Mvar)"),
    "objective": ("--objective", "Objective"),
    "dg_type": ("--dg-type", "DG type"),
    "pf": ("--pf", "Power factor"),
    "pf_min": ("--pf-min", "Lowest power factor"),
    "pf_max": ("--pf-max", "Highest power factor"),
    "penetration": ("--penetration", "Penetration cap"),
    "v_min_pu": ("--v-min", "Lower voltage limit, pu"),
    "v_max_pu": ("--v-max", "Upper voltage limit, pu"),
    "s_max_mva": ("--s-max", "Rating of every branch, MVA"),
    "feeder_limits": ("--feeder-limits", "The feeder's own limits alone"),
    "excuse_breaches": ("--excuse-breaches", "Existing violations excused"),
    "candidates": ("--candidates", "Candidate buses"),
    "exclude": ("--exclude", "Excluded buses"),
    "size_min_mw": ("--size-min", "Least size, MW"),
    "size_max_mw": ("--size-max", "Greatest size, MW"),
    "size_step_mw": ("--size-step", "Size step, MW"),
    "existing": ("--existing", "Existing units (bus:MW:Mvar)"),
    "light_load": ("--light-load", "Light load, × today's"),
    "profile": ("--profile", "Profile"),
    "min_lambda_max": ("--min-lambda-max", "Least λmax"),
    "min_headroom": ("--min-headroom", "Least headroom"),
    "max_loss": ("--max-loss", "Greatest loss"),
    "max_v_change_pu": ("--max-v-change", "Greatest voltage change, pu"),
    "max_export_mw": ("--max-export", "Greatest export, MW"),
    "reconfigure": ("--reconfigure", "Switching too"),
    "switchable": ("--switchable", "Switchable branches"),
    "max_operations": ("--max-operations", "Most operations"),
    "points": ("--points", "Points"),
    "seed": ("--seed", "Seed"),
    "iterations": ("--iterations", "Iterations"),
    "population": ("--population", "Population"),
    "polish": ("--no-polish", "Polish"),
    "certify": ("--certify", "Certificate"),
    "time_limit_s": ("--time-limit", "Time limit, s"),
}


def feeder_facts(feeder: Feeder) -> list[Element]:
    """The feeder in figures, and what its reader assumed."""
    buses, branches = feeder.buses, feeder.branches
    levels = np.unique(buses.base_kv[buses.base_kv > 0])[::-1]
    rated = np.isfinite(branches.rating_mva[branches.in_service])
    ties = np.flatnonzero(~branches.in_service).tolist()
    values = {
        "Buses": str(len(buses)),
        "Closed branches": f"{len(rated)} ({rated.sum()} rated)",
        "Load": _power(feeder.p_load_mw, feeder.q_load_mvar),
        "Existing generation": _power(buses.p_gen_mw.sum(), buses.q_gen_mvar.sum()),
        "Base voltage": listing(f"{level:.6g} kV" for level in levels) or "unknown",
        "Sources": listing(f"bus {source.bus} at {source.v_pu:g} pu" for source in feeder.sources),
        "Open ties": listing(map(branches.name, ties)) or "none",
    }
    values |= model_facts(feeder)
    parts = [tag("p", feeder.description)] if feeder.description else []
    return [*parts, facts(values), *([bullets(feeder.notes)] if feeder.notes else [])]


def model_facts(feeder: Feeder) -> dict[str, str]:
    """Where a feeder is not simply balanced, with constant-power loads."""
    facts = {}
    if (circuit := feeder.circuit) is not None:
        three = feeder.has_all_phases.sum()
        facts["Phases"] = f"{len(circuit.nodes)} nodes; {three} buses have three phases"
        if count := len(circuit.regulators):
            facts["Regulators"] = (
                f"{count}, of which {np.count_nonzero(circuit.regulators.most_steps)} act"
            )
    if feeder.legs is not None and feeder.legs.depends_on_voltage:
        facts["Load models"] = "some or all depend on voltage"
    return facts


def profile_facts(profile: Profile) -> list[Element]:
    """The profile in figures, and what its reader assumed."""
    values = {
        "Name": profile.name,
        "Steps": f"{len(profile):,}",
        "Hours": f"{profile.hours.sum():,.6g}",
    }
    return [facts(values), *([bullets(profile.notes)] if profile.notes else [])]


def _power(p_mw: float, q_mvar: float) -> str:
    return f"{significant(p_mw)} MW, {significant(q_mvar)} Mvar" if p_mw or q_mvar else "none"


def input_sections(
    feeder: Feeder, command_name: str, arguments: Mapping[str, Any], typed: Sequence[str] | None
) -> list[Element]:
    """The feeder, the settings and the command."""
    settings = _settings(arguments)
    size_unit = "Mvar" if settings.get("dg_type") == 2 else "MW"
    shown = {
        name.replace(", MW", f", {size_unit}"): setting_text(key, settings[key])
        for key, (_, name) in _SETTINGS.items()
        if key in settings
    }
    name = _built_in_name(feeder, arguments["existing"])
    command = ["oidg", command_name, name or "FEEDER", *_flags(settings)]
    parts = [facts(shown), command_line(command)]
    if stand_ins := [word for word in ("FEEDER", "PROFILE") if word in command]:
        parts += [
            note(f"{word} stands for the {word.lower()}'s files and the options that read them.")
            for word in stand_ins
        ]
        parts += [note("It was run as:"), command_line(typed)] if typed else []
    profile = arguments.get("profile")
    of_profile = [section("The profile", *profile_facts(profile))] if profile else []
    return [
        section("The feeder", *feeder_facts(feeder)),
        *of_profile,
        section("To repeat this", *parts),
    ]


def _settings(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """The settings that are in use, with the limits among them and units as text."""
    settings = dict(arguments)
    limits = settings.pop("limits")
    # Typed out, a default would replace the feeder's own limit.
    settings |= {key: value for key, value in asdict(limits).items() if limits.is_given(key)}
    for key in ("dgs", "existing"):
        settings[key] = list(map(typed_dg, settings.get(key, ())))
    if profile := settings.get("profile"):
        settings["profile"] = "example" if profile == as_profile("example") else "PROFILE"
    if settings.get("dg_type") == 2:
        del settings["pf"]
    return {key: value for key, value in settings.items() if value not in (None, [])}


def _built_in_name(feeder: Feeder, existing: Sequence[DG]) -> str | None:
    """The feeder's name if that loads the same data, which a file of that name need not hold."""
    if feeder.name not in builtin_names():
        return None
    built_in = builtin_feeder(feeder.name)
    is_same = built_in.buses.label == feeder.buses.label
    return feeder.name if is_same and built_in.with_generation(existing) == feeder else None


def _flags(settings: Mapping[str, Any]) -> Iterator[str]:
    for key, (flag, _) in _SETTINGS.items():
        if key not in settings:
            continue
        value = settings[key]
        if isinstance(value, bool):
            yield from [flag] if value != flag.startswith("--no-") else []
        elif key in ("dgs", "existing"):
            yield from (word for unit in value for word in (flag, unit))
        elif isinstance(value, list):
            yield from (flag, ",".join(map(str, value)))
        else:
            yield from (flag, typed_penetration(value) if key == "penetration" else str(value))
