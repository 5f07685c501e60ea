"""Pieces of the readers' error messages."""

from collections.abc import Iterator
from contextlib import contextmanager

from oidg.model.errors import FeederError, InputError

_LONGEST_QUOTE = 60


@contextmanager
def located(where: str) -> Iterator[None]:
    """Open the message of an input error with the place where it arose, unless it has one."""
    try:
        yield
    except InputError as error:
        if hasattr(error, "_located"):
            raise
        raise error_at(where, str(error), type(error)) from None


def error_at(where: str, message: str, kind: type[InputError] = FeederError) -> InputError:
    """An error that says where it arose, and which `located` therefore leaves as it is."""
    error = kind(f"{where}: {message}")
    vars(error)["_located"] = True
    return error


def quoted(text: str) -> str:
    """Text from a file as a message shows it: in quotes, escaped and cut short."""
    return repr(text if len(text) <= _LONGEST_QUOTE else text[:_LONGEST_QUOTE] + "...")
