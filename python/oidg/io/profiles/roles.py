"""Decide the role of each column of a profile's table: load, output, time and so on.

The user's options come first, and then the headers and the cells. A column of numbers that is not
understood is an error, unless the user has chosen the columns to use.
"""

import shlex
from dataclasses import dataclass, field

from oidg.io.messages import quoted
from oidg.io.profiles.headers import CALENDAR, Meaning, meaning_of
from oidg.io.profiles.numbers import is_missing, is_number
from oidg.io.profiles.options import ProfileOptions
from oidg.io.profiles.solar import Solar
from oidg.io.profiles.stamps import is_stamp
from oidg.io.profiles.table import ProfileTable
from oidg.model.errors import InputError, listing

_SERIES = ("load", "output", "generation", "bus", "outputs")
_TIMES = ("time", *CALENDAR)
_SAMPLED_CELLS = 200


@dataclass
class Roles:
    """The meaning of each column that is used, by its index."""

    meanings: dict[int, Meaning] = field(default_factory=dict)
    #: Columns whose role was inferred, and not stated by a header or an option.
    inferred: set[int] = field(default_factory=set)

    def having(self, *roles: str) -> list[int]:
        """The columns with one of these roles."""
        return [k for k, meaning in sorted(self.meanings.items()) if meaning.role in roles]


def choice(table: ProfileTable, role: str, column: int) -> str:
    """Return the command-line option that gives a column this role, ready for a shell."""
    return f"--profile-column {shlex.quote(f'{role}={table.key(column)}')}"


def assign_roles(
    table: ProfileTable, options: ProfileOptions, solar: Solar | None, holds: str
) -> Roles:
    """The roles of a table's columns. `holds` is "load", "output" or "any", as far as is known."""
    skipped = {k for name in options.skip_columns for k in _named(table, name, name, options)}
    chosen = _chosen(table, options, "output" if solar else holds)
    own = "output" if holds == "output" else "load"
    if solar and not any(meaning.role == "output" for meaning in chosen.values()):
        chosen[solar.column] = Meaning("output", solar.unit)
    is_picked = any(meaning.role in _SERIES for meaning in chosen.values())
    taken = {(meaning.role, meaning.bus) for meaning in chosen.values() if meaning.role != "time"}
    roles = Roles(dict(chosen))
    unknown: list[int] = []
    left_out: list[int] = []
    for k in sorted(set(range(len(table.headers))) - skipped - chosen.keys()):
        meaning = _meaning(table, k)
        if holds == "output" and meaning.role in ("power", "supply", "generation"):
            meaning = meaning._replace(role="power")
        if holds == "output" and meaning.role in ("load", "bus"):
            meaning = meaning._replace(role="")
        if meaning.role == "text" or (meaning.role, meaning.bus) in taken:
            left_out.append(k)
        elif meaning.role in (*_SERIES, *_TIMES, "hours"):
            roles.meanings[k] = meaning
        elif meaning.role != "counter":
            (left_out if is_picked else unknown).append(k)
    if len(unknown) == 1 and not roles.having(own):
        meaning = _meaning(table, unknown[0])
        is_alone = not roles.having(*_SERIES) and _may_be_power(table.headers[unknown[0]])
        if meaning.role == "power" or (holds == "output" and meaning.role) or is_alone:
            roles.inferred.add(unknown[0])
            roles.meanings[unknown.pop()] = Meaning(own, meaning.unit)
    if unknown:
        raise _not_understood(table, unknown, own)
    _check(table, roles, chosen, own)
    if named := [quoted(table.key(k)) for k in left_out if any(table.columns[k]) and not solar]:
        table.notes.append(f"Columns not used: {listing(named)}.")
    return roles


def _named(table: ProfileTable, name: str, key: object, options: ProfileOptions) -> list[int]:
    places = enumerate(table.headers)
    found = [k for k, header in places if name.lower() in (header.lower(), f"#{k + 1}")]
    if found:
        options.used.add(key)
    return found


def _chosen(table: ProfileTable, options: ProfileOptions, holds: str) -> dict[int, Meaning]:
    """Return the meanings that --profile-column gives to this table's columns, by index."""
    chosen = {}
    for role, name in options.columns:
        meaning = meaning_of(role)
        if meaning.role not in (*_SERIES, *_TIMES, "hours"):
            raise InputError(
                "--profile-column takes load, output, output@NAME, generation, hours, time, hour "
                "or a bus such as 61, perhaps with a unit as in 'load (kW)', not "
                f"{quoted(role)}."
            )
        is_output = meaning.role == "output"
        if holds == "any" or meaning.role not in _SERIES or is_output == (holds == "output"):
            for k in _named(table, name, (role, name), options):
                chosen[k] = meaning._replace(unit=meaning.unit or meaning_of(table.headers[k]).unit)
    return chosen


def _meaning(table: ProfileTable, column: int) -> Meaning:
    """Return a column's meaning from its header, unless its cells contradict the header."""
    meaning, cells = meaning_of(table.headers[column]), table.columns[column]
    filled = [cell for cell in cells if not is_missing(cell)]
    sample = filled[:: len(filled) // _SAMPLED_CELLS + 1]
    if 2 * sum(map(is_stamp, sample)) > len(sample) and meaning.role != "hours":
        return Meaning("time")
    if meaning.role in (*_SERIES, "power", "hours", "time"):
        return meaning
    if 2 * sum(map(is_number, sample)) <= len(sample) and not meaning.unit:
        return Meaning("text")
    if meaning.role == "counter" or (not table.headers[column] and len(table.headers) > 1):
        return Meaning("counter" if counts_rows(cells) else "")
    return meaning


def counts_rows(cells: list[str]) -> bool:
    """Whether the cells run 0, 1, 2 or 1, 2, 3."""
    first = int(cells[0] == "1")
    return all(cell == str(number) for number, cell in enumerate(cells, start=first))


def _may_be_power(header: str) -> bool:
    """Whether a table's only column of numbers can pass as its series."""
    other_quantities = ("var", "volt", "temp", "price", "freq", "irradia", "speed", "(", "[")
    meaning = meaning_of(header)
    if meaning.unit:
        return meaning.unit in ("pu", "%") and "volt" not in header.lower()
    return not meaning.role and not any(word in header.lower() for word in other_quantities)


def _not_understood(table: ProfileTable, unknown: list[int], own: str) -> InputError:
    last = unknown[-1]
    first = next((k for k in unknown if _meaning(table, k).role == "power"), unknown[0])
    names = listing(quoted(table.key(k)) for k in unknown)
    return table.error(
        0,
        f"It is not clear what the numbers in column {names} "
        f"are. Name the one to use, as in {choice(table, own, first)}, or leave each other one "
        f"out, as in --profile-skip {shlex.quote(table.key(last))}. A single bus has a header "
        "such as 'bus 61'.",
    )


def _check(table: ProfileTable, roles: Roles, chosen: dict[int, Meaning], own: str) -> None:
    if not roles.having(*_SERIES):
        raise table.error(0, f"No column holds load or output. Give one the header {own!r}.")
    seen: dict[object, int] = {}
    for k in roles.having(*_SERIES, "hours", *CALENDAR):
        role, _, bus = roles.meanings[k]
        if (other := seen.setdefault((role, bus), k)) != k:
            raise table.error(
                0,
                f"Columns {quoted(table.key(other))} and {quoted(table.key(k))} hold the same. "
                f"Leave one out, as in --profile-skip {shlex.quote(table.key(k))}.",
            )
        is_by_header = role == "hours" and k not in chosen
        if is_by_header and len(table.rows) > 3 and counts_rows(table.columns[k]):
            raise table.error(
                0,
                f"Column {quoted(table.key(k))} counts up like a time, and its header says "
                f"durations. Give {choice(table, 'hour', k)} or {choice(table, 'hours', k)}.",
            )
