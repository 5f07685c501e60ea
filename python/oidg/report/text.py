"""Text made safe to show: names from users' files, and signs that a code page lacks."""

import codecs

#: The `errors` of a stream that is to keep the meaning of what it cannot encode.
SPELL_OUT = "oidg.spell_out"
_SPELLINGS = {"λ": "lambda", "−": "-", "–": "-", "×": "x", "∞": "inf", "…": "...", "°": "deg"}
_SPELLINGS |= {"Ω": "ohm", "µ": "u", "μ": "u", "Σ": "sum", "≤": "<=", "≥": ">=", "²": "^2"}


def plain(value: object) -> str:
    """The value as one line of text, with anything that could steer a terminal spelled out."""
    text = str(value)
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def spelled(text: str, encoding: str) -> str:
    """The text in what an encoding has: "lambda" for λ, "-" for −, and else the escaped code."""
    return text if text.isascii() else text.encode(encoding, SPELL_OUT).decode(encoding)


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    missing = error.object[error.start : error.end]
    spellings = (_SPELLINGS.get(c) or c.encode("unicode_escape").decode() for c in missing)
    return "".join(spellings), error.end


codecs.register_error(SPELL_OUT, _spell_out)
