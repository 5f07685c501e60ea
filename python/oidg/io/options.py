"""The options of `load_feeder`: what the user says about a feeder that its file leaves out."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Annotated, TypeAlias, TypedDict

from oidg.model.errors import InputError
from oidg.model.limits import HIGHEST_V_PU
from oidg.model.open_branches import BranchName, branch_texts
from oidg.model.options import SWITCH, TEXT, TEXTS, Option, Panel, Settings, checked, declared
from oidg.model.values import Label, as_choice, as_flag, as_label, as_number

#: Megawatts in one of each unit. Per unit needs a base instead.
MW_PER_UNIT = {"W": 1e-6, "kW": 1e-3, "MW": 1.0}
LOAD_UNITS = (*MW_PER_UNIT, "pu")
IMPEDANCE_UNITS = ("ohm", "pu")

ColumnNames: TypeAlias = str | Iterable[str] | Mapping[str, str | int]
_ReaderOption = partial(Option, panel=Panel.READING_FEEDER)


def _base(name: str, value: float) -> float:
    number = as_number(name, value, above=0)
    if not 1e-6 <= number <= 1e6:
        raise InputError(f"{name} must lie between 1e-6 and 1e6, not at {number:g}.")
    return number


def _source_voltage(name: str, value: float) -> float:
    v_pu = as_number(name, value)
    if not 1 / HIGHEST_V_PU <= v_pu <= HIGHEST_V_PU:
        raise InputError(f"{name} is per unit, such as 1.03, not {v_pu:g}.")
    return v_pu


def _unit(name: str, value: str, units: tuple[str, ...]) -> str:
    by_lower_case = {unit.lower(): unit for unit in units} | {"ohms": "ohm", "p.u.": "pu"}
    return as_choice(name, by_lower_case.get(str(value).lower(), value), units)


def _items(value: object) -> list[object]:
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def _column_texts(_: str, columns: ColumnNames) -> tuple[str, ...]:
    if isinstance(columns, Mapping):
        return tuple(f"{role}={column}" for role, column in columns.items())
    texts = [str(item) for item in _items(columns)]
    # A list of single names is one layout, as if the names were joined by commas.
    if texts and not any("," in text or "=" in text for text in texts):
        return (",".join(texts),)
    return tuple(texts)


class FileOptions(TypedDict, total=False):
    """How a file's data are to be understood."""

    base_kv: Annotated[
        float | None,
        _ReaderOption(
            "--base-kv KV",
            "The line-to-line base voltage in kV, if the file gives none. It is never assumed.",
            default_text="the file's",
            check=_base,
        ),
    ]
    base_mva: Annotated[
        float | None,
        _ReaderOption(
            "--base-mva MVA",
            "The base power of per-unit data, in MVA.",
            default_text="the file's",
            check=_base,
        ),
    ]
    load_unit: Annotated[
        str | None,
        _ReaderOption(
            "--load-unit UNIT",
            "The unit of the loads in a table: W, kW, MW or pu.",
            TEXT,
            default_text="kW in a table",
            check=partial(_unit, units=LOAD_UNITS),
        ),
    ]
    impedance_unit: Annotated[
        str | None,
        _ReaderOption(
            "--impedance-unit UNIT",
            "The unit of the impedances in a table: ohm or pu.",
            TEXT,
            default_text="ohm in a table",
            check=partial(_unit, units=IMPEDANCE_UNITS),
        ),
    ]
    source: Annotated[
        Label | Iterable[Label] | None,
        _ReaderOption(
            "--source BUS",
            "The bus that the grid feeds, or several.",
            TEXTS,
            default_text="the file's",
            check=lambda _, buses: tuple(map(as_label, _items(buses))),
        ),
    ]
    open_branches: Annotated[
        str | Iterable[BranchName] | None,
        _ReaderOption(
            "--open FROM-TO",
            'Branches to take out of service, as ["8-21"] or [(8, 21)].',
            TEXTS,
            default_text="none",
            check=branch_texts,
            on_command_line={"help": "Branches to take out of service, as in 8-21,9-15."},
        ),
    ]
    meshed: Annotated[
        bool,
        _ReaderOption(
            "--meshed",
            "Solve the loops that closed branches form. Without this a loop is an error, since it "
            "is usually a tie that should be open.",
            SWITCH,
            default=False,
            check=as_flag,
        ),
    ]
    columns: Annotated[
        ColumnNames | None,
        _ReaderOption(
            "--columns NAMES",
            "What a table's columns hold. List them in order (no,from,to,r,x,p,q), where - skips "
            "one, or name them by header (p=Load1,q=Load2). skip=NAME leaves out a column, sheet, "
            "matrix or scalar. Give one such text for each table.",
            TEXTS,
            default_text="what the headers say",
            check=_column_texts,
        ),
    ]
    make_radial: Annotated[
        bool,
        _ReaderOption(
            "",
            "Open a branch of each loop and close a tie to each island, as a start for "
            "`reconfigure`. That still counts its operations from the data as they are.",
            SWITCH,
            default=False,
            check=as_flag,
        ),
    ]


class ModelOptions(TypedDict, total=False):
    """Changes to a feeder that is read already. A study may vary them from case to case."""

    v_source_pu: Annotated[
        float | None,
        _ReaderOption(
            "--v-source PU",
            "The voltage at which every source is held, in pu.",
            default_text="the file's",
            label="Source voltage, pu",
            check=_source_voltage,
        ),
    ]
    load_model: Annotated[
        str | None,
        _ReaderOption(
            "--load-model MODEL",
            "How every load depends on its voltage: power, current, impedance, zip:Z,I,P or "
            "exp:P,Q.",
            TEXT,
            default_text="the file's, or else power",
            label="Load model",
            check=lambda _, model: str(model).strip(),
        ),
    ]
    taps: Annotated[
        str | None,
        _ReaderOption(
            "--taps MODE",
            "With 'act' the regulators move their taps, and capacitors switch. With 'frozen' they "
            "all stay as they are today.",
            TEXT,
            default_text="act",
            label="Taps",
            check=partial(as_choice, choices=("act", "frozen")),
        ),
    ]


class FeederOptions(FileOptions, ModelOptions):
    """The keywords of `load_feeder`."""


LOAD_FEEDER = declared(FeederOptions)


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """The checked options, as the readers take them. Each of `columns` is one `--columns` text."""

    base_kv: float | None = None
    base_mva: float | None = None
    load_unit: str | None = None
    impedance_unit: str | None = None
    source: tuple[Label, ...] = ()
    open_branches: tuple[str, ...] = ()
    meshed: bool = False
    columns: tuple[str, ...] = ()
    make_radial: bool = False
    v_source_pu: float | None = None
    load_model: str | None = None
    taps: str | None = None

    @classmethod
    def of(cls, given: Settings) -> "ReadOptions":
        """Check the keywords of `load_feeder`."""
        values = checked(LOAD_FEEDER, given)
        return cls(**{key: value for key, value in values.items() if value is not None})

    def refuse(self, *keys: str, because: str) -> None:
        """Raise if any of these options, which cannot be applied, was given."""
        for key in keys:
            if getattr(self, key):
                raise InputError(f"{LOAD_FEEDER[key].flags[0]} does not apply: {because}.")
