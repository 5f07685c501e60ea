"""What the user says about a feeder that its file leaves out."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TypeAlias

from oidg.model.errors import InputError
from oidg.model.limits import HIGHEST_V_PU
from oidg.model.open_branches import BranchName, branch_texts
from oidg.model.values import Label, as_choice, as_flag, as_label, as_number

#: Megawatts in one of each unit. Per unit needs a base instead.
MW_PER_UNIT = {"W": 1e-6, "kW": 1e-3, "MW": 1.0}
LOAD_UNITS = (*MW_PER_UNIT, "pu")
IMPEDANCE_UNITS = ("ohm", "pu")

ColumnNames: TypeAlias = str | Iterable[str] | Mapping[str, str | int]


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """The options of `load_feeder`, checked. Each item of `columns` is one `--columns` text."""

    base_kv: float | None = None
    base_mva: float | None = None
    load_unit: str | None = None
    impedance_unit: str | None = None
    sources: tuple[Label, ...] = ()
    open_branches: tuple[str, ...] = ()
    columns: tuple[str, ...] = ()
    v_source_pu: float | None = None
    make_radial: bool = False
    load_model: str | None = None
    taps: str | None = None

    @classmethod
    def checked(
        cls,
        *,
        base_kv: float | None,
        base_mva: float | None,
        load_unit: str | None,
        impedance_unit: str | None,
        source: Label | Iterable[Label] | None,
        open_branches: str | Iterable[BranchName] | None,
        columns: ColumnNames | None,
        v_source_pu: float | None,
        make_radial: bool,
        load_model: str | None,
        taps: str | None,
    ) -> "ReadOptions":
        """Options from the loose forms in which a caller may give them."""
        return cls(
            base_kv=_base("base_kv (--base-kv)", base_kv),
            base_mva=_base("base_mva (--base-mva)", base_mva),
            load_unit=_unit("load_unit (--load-unit)", load_unit, LOAD_UNITS),
            impedance_unit=_unit(
                "impedance_unit (--impedance-unit)", impedance_unit, IMPEDANCE_UNITS
            ),
            sources=tuple(map(as_label, _items(source))),
            open_branches=branch_texts("open_branches", open_branches),
            columns=_column_texts(columns),
            v_source_pu=_source_voltage(v_source_pu),
            make_radial=as_flag("make_radial", make_radial),
            load_model=None if load_model is None else str(load_model).strip(),
            taps=None if taps is None else as_choice("taps (--taps)", taps, ("act", "frozen")),
        )

    def refuse(self, *names: str, because: str) -> None:
        """Raise if any of these options, which cannot be applied, was given."""
        for name in names:
            if getattr(self, name):
                raise InputError(f"--{name.replace('_', '-')} does not apply: {because}.")


def _base(name: str, value: float | None) -> float | None:
    if value is None:
        return None
    number = as_number(name, value, above=0)
    if not 1e-6 <= number <= 1e6:
        raise InputError(f"{name} must lie between 1e-6 and 1e6, not at {number:g}.")
    return number


def _source_voltage(value: float | None) -> float | None:
    if value is None:
        return None
    v_pu = as_number("v_source_pu (--v-source)", value)
    if not 1 / HIGHEST_V_PU <= v_pu <= HIGHEST_V_PU:
        raise InputError(f"v_source_pu (--v-source) is per unit, such as 1.03, not {v_pu:g}.")
    return v_pu


def _unit(name: str, value: str | None, units: tuple[str, ...]) -> str | None:
    if value is None:
        return None
    by_lower_case = {unit.lower(): unit for unit in units} | {"ohms": "ohm", "p.u.": "pu"}
    return as_choice(name, by_lower_case.get(str(value).lower(), value), units)


def _items(value: object) -> list[object]:
    if value is None:
        return []
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def _column_texts(columns: ColumnNames | None) -> tuple[str, ...]:
    if isinstance(columns, Mapping):
        return tuple(f"{role}={column}" for role, column in columns.items())
    texts = [str(item) for item in _items(columns)]
    # A list of single names is one layout, as if the names were joined by commas.
    if texts and not any("," in text or "=" in text for text in texts):
        return (",".join(texts),)
    return tuple(texts)
