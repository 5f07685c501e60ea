"""The built-in feeders: the files of feeders/, which are compiled into the extension."""

from functools import cache

from oidg._core import builtin_feeders as builtin_texts
from oidg.io.draft import build_feeder
from oidg.io.native.reader import read_native, read_settings
from oidg.io.options import ReadOptions
from oidg.model.feeder import Feeder


@cache
def _texts() -> dict[str, str]:
    # A checkout on Windows may have changed the line ends before they were compiled in.
    return {name: text.replace("\r\n", "\n") for name, text in builtin_texts().items()}


def builtin_names() -> list[str]:
    """The names of the built-in feeders, in listing order."""
    return list(_texts())


@cache
def builtin_feeder(name: str) -> Feeder:
    """Return the built-in feeder of this name. It is immutable, so all callers share it."""
    return build_feeder(read_native(_texts()[name], name, ReadOptions()), ReadOptions())


def builtin_citation(name: str) -> str:
    """Where the figures of a built-in feeder were published."""
    return " ".join(read_settings(_texts()[name])["citation"])


def builtin_feeders() -> dict[str, str]:
    """List the feeders that come with oidg.

    Returns:
        A dictionary from each feeder's name, which `load_feeder` takes, to its description.

    Example:
        >>> "case69" in oidg.builtin_feeders()
        True
    """
    return {name: read_settings(text)["description"][0] for name, text in _texts().items()}
