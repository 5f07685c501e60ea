"""How a result shows itself in `print` and in a notebook."""

from typing import Any


class Shown:
    """The wording is the report layer's, which is the one import that points upwards."""

    def __str__(self) -> str:
        from oidg.report.display import as_text

        return as_text(self)

    def _repr_pretty_(self, printer: Any, _: bool) -> None:
        printer.text(str(self))

    def _repr_html_(self) -> str:
        from oidg.report.display import as_html

        return as_html(self)
