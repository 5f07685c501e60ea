"""Helpers for the readers' error messages, which name the file and the place of each fault."""

from collections.abc import Iterator
from contextlib import contextmanager

from oidg.model.errors import FeederError, InputError

_LONGEST_QUOTE = 60


class NotRunError(Exception):
    """A file's control cannot be run. The text is the reason, as a clause for the warning."""


@contextmanager
def located(where: str) -> Iterator[None]:
    """Put `where` before the message of an `InputError` in the block, unless it has a place."""
    try:
        yield
    except InputError as error:
        if hasattr(error, "_located"):
            raise
        raise error_at(where, str(error), type(error)) from None


def error_at(where: str, message: str, kind: type[InputError] = FeederError) -> InputError:
    """Return an error whose message starts with `where`. `located` leaves it unchanged."""
    error = kind(f"{where}: {message}")
    vars(error)["_located"] = True
    return error


def quoted(text: str) -> str:
    """Text from a file as a message shows it: in quotes, escaped and cut short."""
    return repr(text if len(text) <= _LONGEST_QUOTE else text[:_LONGEST_QUOTE] + "...")
