"""Parse the user's `--columns` options, and write such options for use in messages."""

import shlex
from dataclasses import replace

from oidg.io.messages import quoted
from oidg.io.tables.grids import Grid
from oidg.io.tables.headers import ColumnHeading, read_heading
from oidg.io.tables.table import POWER_ROLES, FeederTable
from oidg.io.tables.wording import squashed
from oidg.model.errors import InputError, listing

_SKIP = ("-", "_", "", "skip", "ignore")
_ROLES = "from, to, r, x, b, bus, p, q, pf, p_gen, q_gen, qc, status, rating_mva, imax, length_km, "
_ROLES += "kv, v_min, v_max, zip_z, zip_i, zip_p, exp_p, exp_q, or - to skip"
_QUANTITIES = dict.fromkeys((*POWER_ROLES, "rating"), "a power") | dict.fromkeys(
    "rx", "an impedance"
)
_QUANTITIES |= {"current": "a current", "kv": "a voltage"}


def columns_option(role: str, name: str) -> str:
    """The option that gives a role to a header, ready for a shell."""
    return "--columns " + shlex.quote(f"{role}={' '.join(name.replace(',', ' ').split())}")


def skip_option(name: str) -> str:
    """The option that leaves out a column, row, table, sheet, matrix or scalar."""
    return columns_option("skip", name)


def layout_option(table: FeederTable, roles: list[str]) -> str:
    """The option that names all the columns of one table, with - for those beyond `roles`."""
    layout = ",".join([role or "-" for role in roles + [""] * table.width][: table.width])
    target = (table.grid.part or table.grid.file).replace("=", " ")
    return "--columns " + shlex.quote(f"{target}:{layout}")


class ColumnChoices:
    """What `--columns` says: roles for a whole table in order, roles by header, and skips."""

    def __init__(self, texts: tuple[str, ...]) -> None:
        #: Each list of roles, with the file, sheet or matrix that it is for ("" for any).
        self.layouts: list[tuple[str, list[ColumnHeading]]] = []
        self._by_header: dict[str, ColumnHeading] = {}
        self._unmatched: dict[str, str] = {}
        #: The sheets, rows and scalars that were left out.
        self.skipped: list[str] = []
        for text in texts:
            if "=" not in text:
                target, _, names = text.rpartition(":")
                self.layouts.append((target, [_chosen(name) for name in names.split(",")]))
                continue
            for item in text.split(","):
                name, _, header = item.partition("=")
                if not squashed(header):
                    raise InputError(f"--columns {quoted(item)} is not ROLE=HEADER, as in p=Load1.")
                self._by_header[squashed(header)] = _chosen(name)
                self._unmatched[squashed(header)] = header.strip()

    def skips(self, *names: str) -> bool:
        """Whether the user asked to skip any of these names. A match is recorded in `skipped`."""
        for key in map(squashed, names if self._by_header else ()):
            if key in self._by_header and not self._by_header[key].role:
                self.skipped += filter(None, [self._unmatched.pop(key, None)])
                return True
        return False

    def without_skipped(self, grids: list[Grid]) -> list[Grid]:
        """The grids and the rows that the user did not leave out."""
        grids = [grid for grid in grids if not self.skips(grid.name, grid.part, grid.file)]
        for grid in grids if any("row" in key for key in self._by_header) else ():
            grid.rows = [row for row in grid.rows if not self.skips(grid.place(row))]
        return grids

    def renamed(self, headings: list[ColumnHeading]) -> list[ColumnHeading]:
        """Apply the user's roles to a header row. Any other column with such a role loses it."""
        if not self._by_header:
            return headings
        chosen = [self._by_header.get(squashed(heading.text)) for heading in headings]
        taken = {choice.role for choice in chosen if choice} - {""}
        return [
            with_role(heading, choice or _chosen("-"))
            if choice or heading.role in taken
            else heading
            for heading, choice in zip(headings, chosen, strict=True)
        ]

    def refuse_unmatched(self, tables: list[FeederTable], *, roles_only: bool = False) -> None:
        """Raise if `--columns` names something that is not in the files.

        With `roles_only`, names to skip are not checked, because they may still match later.
        """
        headers = [heading.text for table in tables for heading in table.headings if heading.text]
        seen = set(map(squashed, headers))
        seen |= {key for key, choice in self._by_header.items() if roles_only and not choice.role}
        if missing := [text for key, text in self._unmatched.items() if key not in seen]:
            known = f"The headers are {listing(map(quoted, headers), 30)}. " if headers else ""
            raise InputError(
                f"--columns names the header {quoted(missing[0])}, which no table has. {known}"
                "For a table without a header, name the columns in order, as in "
                "--columns no,from,to,r,x,p,q."
            )


def with_role(heading: ColumnHeading, choice: ColumnHeading) -> ColumnHeading:
    """Return the heading with the role that the user chose.

    It keeps the header's unit if the user names none and the new role is of the same kind. The
    user's unit wins over the header's, unless that is the unit of another quantity.
    """
    own = heading.role or heading.guess
    if (own, choice.role, choice.unit) == ("current", "rating", ""):
        choice = replace(choice, role="current")
    stated, asked = _QUANTITIES.get(own), _QUANTITIES.get(choice.role)
    # W also stands for Ω, and MATPOWER's rateA is in MVA only by convention.
    is_sure = heading.unit not in ("", "pu", "percent", "w") and squashed(heading.text) != "ratea"
    if (
        stated
        and asked
        and stated != asked
        and (is_sure or (own, heading.unit) == ("current", "a"))
    ):
        raise InputError(
            f"--columns takes {quoted(heading.text)} for {asked}, but its unit is that of "
            f"{stated}. Choose another column, or correct the header."
        )
    kinds = ({"r", "x"}, {"p", "q", "p_gen", "q_gen", "b_shunt"}, {choice.role})
    is_alike = any({own, choice.role} <= kind for kind in kinds) or (
        not own and heading.unit == "pu"
    )
    unit = choice.unit or (heading.unit if is_alike and choice.role else "")
    return replace(choice, unit=unit, text=heading.text, guess=own)


def _chosen(name: str) -> ColumnHeading:
    """Return the role and unit that one name in `--columns` stands for."""
    name = name.strip()
    heading = read_heading(name)
    if name.lower() in _SKIP or (heading.role == "id" and name.lower() != "id"):
        return ColumnHeading(is_chosen=True)
    if not heading.role:
        raise InputError(f"{quoted(name)} is no role for --columns. Choose from {_ROLES}.")
    return replace(heading, is_chosen=True, is_unit_chosen=bool(heading.unit))
