"""Format numbers and lists for sentences and tables. A missing value is shown as a dash."""

import math
from collections.abc import Sequence

MISSING = "–"
KW_PER_MW = 1000
_MINUS = "−"


def fixed(value: float | None, decimals: int) -> str:
    """Format a number with a fixed number of decimals. A value that rounds to zero has no sign."""
    if value is None or math.isnan(value):
        return MISSING
    return f"{value:z.{decimals}f}".replace("inf", "∞").replace("-", _MINUS)


def decimals_for(size: float | None, digits: int = 4) -> int:
    """The number of decimals, from 0 to 9, that shows `size` with `digits` significant digits."""
    if not size or not math.isfinite(size):
        return 0
    return min(max(digits - 1 - math.floor(math.log10(abs(size))), 0), 9)


def significant(value: float | None, digits: int = 4) -> str:
    """Format a number with `digits` significant digits, and never with an exponent."""
    return fixed(value, decimals_for(value, digits))


def valued(value: float | None, factor: float, unit: str, digits: int = 4) -> str:
    """Multiply a value by `factor` and format it with its unit, as in "225.0 kW"."""
    return f"{significant(value and factor * value, digits)} {unit}".rstrip()


def unit_size(p_mw: float, q_mvar: float) -> str:
    """A unit's size for a short label: its P, or its Q if it has no P."""
    return f"{significant(p_mw, 3)} MW" if p_mw else f"{significant(q_mvar, 3)} Mvar"


def kilo(value: float | None) -> float | None:
    """Convert MW to kW, or Mvar to kvar."""
    return None if value is None else KW_PER_MW * value


def change(before: float | None, after: float | None) -> str:
    """The relative change as a signed percentage, or a dash if it is not defined."""
    if not before or after is None or not math.isfinite(before + after):
        return MISSING
    text = fixed(100 * (after - before) / abs(before), 1)
    return f"{'+' if after > before and text != '0.0' else ''}{text} %"


def counted(count: int, noun: str) -> str:
    """A count with its noun, as in "1 unit" or "3 units"."""
    return f"{fixed(count, 0)} {noun if count == 1 else noun + 's'}"


def in_words(items: Sequence[str], most: int = 6) -> str:
    """Join items as in "a, b and c". More than `most` items are cut short: "a, b and 7 more"."""
    shown = [*items[: most - 1], f"{len(items) - most + 1} more"] if len(items) > most else items
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))
