"""Checks of single values from a user. Each returns the value as a plain type, or raises.

`name` is what the error message calls the value. `least` and `most` are inclusive bounds, and
`above` is an exclusive one.
"""

import math
from collections.abc import Sequence
from numbers import Integral, Real
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from oidg.model.errors import InputError, suggestion

Label: TypeAlias = int | str
Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]


def as_label(value: object) -> Label:
    """A bus label as a plain int or str. 7.0 is bus 7, as spreadsheets and arrays write it."""
    if type(value) is int:
        return value
    if isinstance(value, str) and value.strip():
        return str(value)
    if isinstance(value, Integral) and not isinstance(value, bool):
        return int(value)
    if isinstance(value, float | np.floating) and value.is_integer():
        return int(value)
    raise InputError(f"{value!r} is not a bus label. Use a whole number or text.")


def as_number(
    name: str, value: object, *, least: float | None = None, above: float | None = None
) -> float:
    """A finite float within the given bounds."""
    # The first test only spares plain floats the slow check against an abstract class.
    is_real = type(value) is float or (isinstance(value, Real) and not isinstance(value, bool))
    try:
        number = float(value) if is_real else math.nan  # type: ignore[arg-type]
    except OverflowError:
        number = math.inf
    if not math.isfinite(number):
        raise InputError(f"{name} must be a finite number, not {value!r}.")
    if least is not None and number < least:
        raise InputError(f"{name} must be at least {least:g}, not {number:g}.")
    if above is not None and number <= above:
        raise InputError(f"{name} must be above {above:g}, not {number:g}.")
    return number


def as_count(name: str, value: object, *, least: int, most: int | None = None) -> int:
    """A whole number within the given bounds."""
    if not isinstance(value, Integral) or isinstance(value, bool):
        raise InputError(f"{name} must be a whole number, not {value!r}.")
    count = int(value)
    if count < least:
        raise InputError(f"{name} must be at least {least}, not {count}.")
    if most is not None and count > most:
        raise InputError(f"{name} must be at most {most:,}, not {count:,}.")
    return count


def as_flag(name: str, value: object) -> bool:
    """The value as a bool. 0 and 1 are accepted too."""
    if not isinstance(value, Integral | float | np.bool_) or value not in (True, False):
        raise InputError(f"{name} must be true or false, not {value!r}.")
    return bool(value)


def as_choice(name: str, value: object, choices: Sequence[str]) -> str:
    """The value, if it is one of the `choices`."""
    if not isinstance(value, str) or value not in choices:
        allowed = ", ".join(map(repr, choices))
        hint = suggestion(str(value), choices)
        raise InputError(f"{name} must be one of {allowed}, not {value!r}.{hint}")
    return value


def as_share(name: str, value: float | str) -> float:
    """Read a text such as "0.6" or "60%" as a fraction. A number is returned as it is."""
    if not isinstance(value, str):
        return value
    text = value.strip()
    try:
        return float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
    except ValueError:
        raise InputError(
            f"{name} must be a fraction (0.6) or a percentage (60%), not {value!r}."
        ) from None


def not_in_per_cent(name: str, value_pu: float, largest_pu: float) -> float:
    """Return a value in pu. It raises if the value is so large that it must be in per cent."""
    if value_pu > largest_pu:
        raise InputError(f"{name} is per unit: for {value_pu:g} %, give {value_pu / 100:g}.")
    return value_pu
