"""What went into a result: the feeder, the settings, and the command that repeats it."""

from collections.abc import Iterator, Sequence
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from oidg.io.catalogue import builtin_feeder, builtin_names
from oidg.io.profiles import as_profile
from oidg.model.dg import DG
from oidg.model.errors import listing
from oidg.model.feeder import Feeder
from oidg.model.limits import Limits
from oidg.model.options import Option, Options, Settings, declared
from oidg.model.profile import Profile
from oidg.report.cases import cell_text
from oidg.report.html.elements import bullets, command_line, facts, note, section, tag
from oidg.report.numbers import significant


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
        "Existing generation": _power(*(by_bus.sum() for by_bus in feeder.generation)),
        "Base voltage": listing(f"{level:.6g} kV" for level in levels) or "unknown",
        "Sources": listing(f"bus {source.bus} at {source.v_pu:g} pu" for source in feeder.sources),
        "Open ties": listing(map(branches.name, ties)) or "none",
    }
    values |= model_facts(feeder)
    parts = [tag("p", feeder.description)] if feeder.description else []
    return [*parts, facts(values), *([bullets(feeder.notes)] if feeder.notes else [])]


def model_facts(feeder: Feeder) -> dict[str, str]:
    """Where a feeder is not simply radial and balanced, with constant-power loads."""
    facts = {}
    if closers := np.flatnonzero(feeder.closes_loop).tolist():
        facts["Loops"] = f"{len(closers)}, closed by {listing(map(feeder.branches.name, closers))}"
    if (circuit := feeder.circuit) is not None:
        three = feeder.has_all_phases.sum()
        facts["Phases"] = f"{len(circuit.nodes)} nodes; {three} buses have three phases"
        if count := len(circuit.regulators):
            facts["Regulators"] = (
                f"{count}, of which {np.count_nonzero(circuit.regulators.most_steps)} act"
            )
        if count := len(circuit.capacitors):
            facts["Switched capacitors"] = f"{count}, of which {circuit.capacitors.acts.sum()} act"
    if count := sum(unit.control is not None for unit in feeder.separate_units):
        facts["Units with a control"] = str(count)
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
    feeder: Feeder,
    command_name: str,
    options: Options,
    settings: Settings,
    typed: Sequence[str] | None,
) -> list[Element]:
    """The sections on the feeder, the profile, and the settings with the command that repeats them.

    `options` are those of the command, and `typed` is the command as the user gave it, if known.
    """
    used = list(_used_options(options, settings))
    shown = {option.label: cell_text(option.syntax, value) for option, value in used}
    name = _built_in_name(feeder, settings["existing"])
    command = ["oidg", command_name, name or "FEEDER"]
    command += (word for option, value in used for word in _arguments(option, value))
    parts = [facts(shown), command_line(command)]
    if stand_ins := [word for word in ("FEEDER", "PROFILE") if word in command]:
        parts += [
            note(f"{word} stands for the {word.lower()}'s files and the options that read them.")
            for word in stand_ins
        ]
        parts += [note("It was run as:"), command_line(typed)] if typed else []
    if callable(settings.get("objective")):
        parts[1:] = [note("No command repeats this, since its objective is a Python function.")]
    profile = settings.get("profile")
    of_profile = [section("The profile", *profile_facts(profile))] if profile else []
    return [
        section("The feeder", *feeder_facts(feeder)),
        *of_profile,
        section("To repeat this", *parts),
    ]


def _used_options(options: Options, settings: Settings) -> Iterator[tuple[Option, Any]]:
    """Each option that has a value, with that value as a plain number or text."""
    for key, option in options.items():
        value = settings.get(key)
        if isinstance(value, Limits):
            # A default limit is left out: if it were typed, it would replace the feeder's own.
            given = {name: own for name, own in vars(value).items() if value.is_given(name)}
            yield from _used_options(declared(Limits), given)
        elif isinstance(value, Profile):
            yield option, "example" if value == as_profile("example") else "PROFILE"
        elif value is not None and (plain := option.syntax.to_plain(value)) != []:
            yield option, plain


def _built_in_name(feeder: Feeder, existing: Sequence[DG]) -> str | None:
    """The feeder's name if that loads the same data, which a file of that name need not hold."""
    if feeder.name not in builtin_names():
        return None
    built_in = builtin_feeder(feeder.name)
    is_same = built_in.buses.label == feeder.buses.label
    return feeder.name if is_same and built_in.with_generation(existing) == feeder else None


def _arguments(option: Option, value: Any) -> list[str]:
    """The words of a command line that give an option this plain value."""
    flag, syntax = option.flags[0], option.syntax
    if isinstance(value, bool):
        return [flag] if value != option.default else []
    texts = list(map(syntax.to_argument, value if isinstance(value, list) else [value]))
    if syntax.splits_at_commas:
        texts = [",".join(texts)]
    return [word for text in texts for word in (flag, text)]
