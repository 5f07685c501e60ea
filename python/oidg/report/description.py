"""What each kind of result tells of itself. The terminal, pages, plots and CSV draw on this."""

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
    """A sentence for the terminal."""

    text: str
    style: str = ""


class Grid(NamedTuple):
    """A table whose first row holds the headings. All but `text_columns` hold numbers."""

    rows: Sequence[Sequence[str]]
    text_columns: Sequence[int] = (0,)
    #: Whether a narrow terminal gets long lines, since a folded number would be misread.
    is_rigid: bool = False


class Description(Generic[_Result]):
    """One result. A kind overrides what it has to show, and refuses the rest."""

    #: What the page calls this kind.
    label = ""

    def __init__(self, result: _Result) -> None:
        self.result = result

    @property
    def title(self) -> str:
        """The heading of the page."""
        return str(self.result.feeder.name)

    @property
    def is_good(self) -> bool:
        """Whether the answer is the one hoped for."""
        return bool(getattr(self.result, "feasible", True))

    def headline(self) -> str:
        """The answer in one sentence."""
        raise self._lacks("report")

    def details(self) -> Iterable[str]:
        """The sentences that back the headline."""
        return ()

    def brief(self) -> Iterable[str]:
        """The few of them that `print` shows."""
        return islice(self.details(), _BRIEF_LINES)

    def screen(self) -> Iterable[Line | Grid]:
        """What the command prints, and a notebook shows."""
        yield from self.opening()
        yield from map(Line, self.details())

    def tables(self) -> dict[str, Columns]:
        """Every table, by the name of its file."""
        raise self._lacks("tables")

    def plots(self) -> Iterable[Plot]:
        """The plots, in the order of the page."""
        return ()

    def sections(self, command: Sequence[str] | None) -> Iterable[Element]:
        """The page below its answer. `command` is what the user typed, if that is known."""
        raise self._lacks("report")

    def opening(self) -> Iterator[Line]:
        """The first lines on the screen: the feeder, and the answer."""
        feeder: Feeder = self.result.feeder
        load = f"{significant(feeder.p_load_mw)} MW and {significant(feeder.q_load_mvar)} Mvar"
        yield Line(f"{feeder.name}: {len(feeder.buses)} buses, {load} of load", "dim")
        yield Line(self.headline(), "bold" if self.is_good else "bold red")

    def _lacks(self, what: str) -> InputError:
        return InputError(f"A {type(self.result).__name__} has no {what}. Write its plots instead.")
