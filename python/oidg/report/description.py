"""`Description`, which says what to show of a result, whatever the format of the output.

Each kind of result has a subclass in `oidg.report.kinds`. It supplies sentences, tables and plots,
from which the terminal output, the HTML page, the plot files and the CSV files are made.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import Any, Generic, NamedTuple, TypeVar
from xml.etree.ElementTree import Element

from oidg.model.errors import InputError
from oidg.model.feeder import Feeder
from oidg.report.columns import Columns
from oidg.report.figures import Plot
from oidg.report.numbers import significant

_Result = TypeVar("_Result", bound=Any)
_BRIEF_LINES = 4


class Line(NamedTuple):
    """A sentence to print. `style` is a style of the rich library, such as "bold red"."""

    text: str
    style: str = ""


class TextTable(NamedTuple):
    """A table of formatted cells, whose first row holds the headings.

    The columns listed in `text_columns` are aligned left. The others hold numbers and are aligned
    right.
    """

    rows: Sequence[Sequence[str]]
    text_columns: Sequence[int] = (0,)
    #: Whether the table keeps its full width in a narrow terminal. Otherwise long cells are folded,
    #: and a folded number could be misread.
    keeps_width: bool = False


class Description(Generic[_Result]):
    """What to show of one result.

    A subclass overrides the methods for what its kind of result can show. If it has no report or no
    tables, asking for them raises an `InputError`.
    """

    #: The name of this kind of result, which the HTML page shows above its title.
    label = ""

    def __init__(self, result: _Result) -> None:
        self.result = result

    @property
    def title(self) -> str:
        """The heading of the page."""
        return str(self.result.feeder.name)

    @property
    def is_good(self) -> bool:
        """Whether the result is good news, such as a feasible plan. Bad news is shown in red."""
        return bool(getattr(self.result, "feasible", True))

    def headline(self) -> str:
        """The answer in one sentence."""
        raise self._lacks("report")

    def lead(self) -> str:
        """The headline, after any message that existing violations are what limits the answer."""
        blocked = getattr(self.result, "blocked", None)
        return f"{blocked} {self.headline()}" if blocked else self.headline()

    def details(self) -> Iterable[str]:
        """The sentences that support the headline."""
        return ()

    def brief(self) -> Iterable[str]:
        """The few sentences that `print(result)` shows below the headline."""
        return islice(self.details(), _BRIEF_LINES)

    def screen(self) -> Iterable[Line | TextTable]:
        """The lines and tables that the command prints, and that a notebook shows."""
        yield from self.opening()
        yield from map(Line, self.details())

    def tables(self) -> dict[str, Columns]:
        """The tables of the CSV files and DataFrames, by file name without its extension."""
        raise self._lacks("tables")

    def features(self) -> tuple[Columns, Columns]:
        """The properties for GeoJSON: a table of all buses, and one of all branches."""
        raise InputError(
            "GeoJSON is written for a result of evaluate, optimize, reconfigure or "
            f"hosting_capacity, not for a {type(self.result).__name__}."
        )

    def plots(self) -> Iterable[Plot]:
        """The plots, in the order in which the HTML page shows them."""
        return ()

    def sections(self, command: Sequence[str] | None) -> Iterable[Element]:
        """The sections of the HTML page that follow the headline and the details.

        `command` is the command line that the user typed, if that is known. A style element among
        the sections goes to the page's head.
        """
        raise self._lacks("report")

    def opening(self) -> Iterator[Line]:
        """The first lines on the screen: the feeder's size and load, and then the headline."""
        feeder: Feeder = self.result.feeder
        load = f"{significant(feeder.p_load_mw)} MW and {significant(feeder.q_load_mvar)} Mvar"
        yield Line(f"{feeder.name}: {len(feeder.buses)} buses, {load} of load", "dim")
        yield Line(self.lead(), "bold" if self.is_good else "bold red")

    def _lacks(self, what: str) -> InputError:
        return InputError(f"A {type(self.result).__name__} has no {what}. Write its plots instead.")
