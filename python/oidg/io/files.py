"""Read a user's file as bytes, within a size limit, and decode the bytes as text."""

import codecs
from pathlib import Path

from oidg.io.bounds import MOST_BYTES, MOST_LINES, check_size
from oidg.model.errors import FeederError, InputError

# UTF-32 comes first, because its little-endian byte order mark begins with UTF-16's.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SNIFFED_BYTES = 4096
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1256", "gb18030", "cp932"]


def read_bytes(path: Path, *, may_be_empty: bool = False) -> bytes:
    """The content of a file or pipe, if it is within the size limit."""
    try:
        check_size(size := path.stat().st_size, MOST_BYTES, "bytes in the file")
        with path.open("rb") as file:
            content = file.read(-1 if size else MOST_BYTES + 1)  # a pipe has no size to check
    except OSError as error:
        raise InputError(f"The file cannot be read: {error.strerror}.") from None
    check_size(len(content), MOST_BYTES, "or more bytes in the file")
    if not may_be_empty and not content.strip():
        raise FeederError("The file is empty.")
    return content


def decode(content: bytes, *, nul_is_space: bool = False) -> tuple[str, list[str]]:
    """Return the text with Unix line ends, and a note if its encoding had to be guessed."""
    notes = []
    encoding = _unicode_encoding(content)
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8":
            raise FeederError(
                f"The file is not valid {encoding} text at byte {error.start}. Save it as UTF-8."
            ) from None
        encoding = _code_page(content)
        text = content.decode(encoding, errors="replace")
        notes.append(f"The text is not Unicode; its encoding is assumed to be {encoding}.")
    # Concatenated files have byte order marks in the middle, and DOS ends a file with Ctrl-Z.
    text = text.replace("\ufeff", "").rstrip("\x1a\0")
    if nul_is_space:
        text = text.replace("\0", " ")
    elif "\0" in text:
        raise FeederError("This is neither text nor a workbook nor a .mat file.")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    check_size(text.count("\n"), MOST_LINES, "lines in the file")
    return text, notes


def _unicode_encoding(content: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return encoding
    # Without a mark, UTF-16 is recognised by the zero byte in each digit and Latin letter.
    head = content[:_SNIFFED_BYTES]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if abs(even - odd) > len(head) // 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"


def _code_page(content: bytes) -> str:
    """Guess the code page of a text that is not Unicode, from its lines that are not ASCII."""
    from charset_normalizer import from_bytes

    lines = [line for line in content.splitlines() if not line.isascii()]
    sample = b"\n".join(lines[:1000])
    # Non-Latin letters come in runs of non-ASCII bytes. Isolated bytes are accented letters, which
    # are too few to identify a code page.
    longest_run = max(map(len, sample.translate(bytes(128) + bytes([1]) * 128).split(b"\0")))
    match = from_bytes(sample, cp_isolation=_CODE_PAGES).best() if longest_run > 2 else None
    return match.encoding if match else _CODE_PAGES[0]
