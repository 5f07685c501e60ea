"""How a result shows itself in `print` and in a notebook."""

from typing import Any


class Shown:
    """A base class that gives a result its text and its HTML.

    The report layer writes both. This is the only place where a lower layer imports that one, and
    it does so on first use.
    """

    def __str__(self) -> str:
        from oidg.report.display import as_text

        return as_text(self)

    def _repr_pretty_(self, printer: Any, _: bool) -> None:
        printer.text(str(self))

    def _repr_html_(self) -> str:
        from oidg.report.display import as_html

        return as_html(self)
