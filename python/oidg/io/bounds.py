"""Limits on what is read, far above real use, so that a wrong file is refused quickly."""

from oidg.model.errors import FeederError

MOST_BYTES = 500_000_000
#: This also limits the lines in one file of tables.
MOST_BUSES = 2_500_000
#: The lines in any text file: enough for one line for each bus and one for each branch.
MOST_LINES = 2 * MOST_BUSES
MOST_TABLES = 1_000
MOST_COLUMNS = 1_000
#: Numbers in one matrix or cells in one sheet.
MOST_CELLS = 50_000_000
#: The depth of nested brackets in one MATLAB statement, or of nested values in a file.
MOST_NESTING = 50


def check_size(count: float, most: int, what: str) -> None:
    """Raise a `FeederError` if `count` exceeds `most`. `what` names the things counted."""
    if count > most:
        raise FeederError(f"There are {count:,.0f} {what}, and the limit is {most:,}.")
