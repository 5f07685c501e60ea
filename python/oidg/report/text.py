"""Make text safe to print.

Names from users' files may hold control characters, which `plain` escapes. A terminal's encoding
may lack symbols such as λ, which `spelled` and the error handler `SPELL_OUT` write in ASCII.
"""

import codecs

#: The name of a codec error handler, for a stream's `errors`, that spells out what the stream
#: cannot encode.
SPELL_OUT = "oidg.spell_out"
_SPELLINGS = {"λ": "lambda", "−": "-", "–": "-", "×": "x", "∞": "inf", "…": "...", "°": "deg"}
_SPELLINGS |= {"Ω": "ohm", "µ": "u", "μ": "u", "Σ": "sum", "≤": "<=", "≥": ">=", "²": "^2"}


def plain(value: object) -> str:
    """The value as one line of text, with control and other unprintable characters escaped."""
    text = str(value)
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def spelled(text: str, encoding: str) -> str:
    """Replace the characters that an encoding lacks: λ by "lambda", for example.

    A character that has no spelling is replaced by its escape code.
    """
    return text if text.isascii() else text.encode(encoding, SPELL_OUT).decode(encoding)


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    missing = error.object[error.start : error.end]
    spellings = (_SPELLINGS.get(c) or c.encode("unicode_escape").decode() for c in missing)
    return "".join(spellings), error.end


codecs.register_error(SPELL_OUT, _spell_out)
