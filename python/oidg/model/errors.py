"""Every error that oidg raises on purpose."""

from collections.abc import Iterable


class OidgError(Exception):
    """Base of all oidg errors. The message names the cause and the remedy."""


class InputError(OidgError, ValueError):
    """An argument, option or file is not valid."""


class FeederError(InputError):
    """Feeder data are not valid, or describe something that oidg does not model."""


class TopologyError(FeederError):
    """The closed branches leave an island, or form a loop that was not asked to be solved."""


class NoSolutionError(OidgError):
    """The power flow has no solution."""


def listing(items: Iterable[object], most: int = 12) -> str:
    """Join items with commas for a message. Those after the first `most` are only counted."""
    texts = [str(item) for item in items]
    rest = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest


def suggestion(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the choice nearest to a misspelt word, or "" if none is near."""
    from difflib import get_close_matches  # only an error needs it, so no import waits for it

    by_lower_case = {choice.lower(): choice for choice in choices}
    nearest = get_close_matches(word.lower(), by_lower_case, n=1)
    return f" Did you mean {by_lower_case[nearest[0]]!r}?" if nearest else ""
