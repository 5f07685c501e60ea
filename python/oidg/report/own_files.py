"""Replace a file only if oidg wrote it and nobody has changed it since.

A page ends with its own checksum, so that it stays one file. CSV files and pictures have no place
for one: their folder keeps a list of the checksums of what was written there.
"""

import hashlib
from collections.abc import Iterable, Mapping
from pathlib import Path

from oidg.io.atomic import check_folder, write_atomically, writing
from oidg.model.errors import InputError

_LEDGER = ".oidg-written"
#: What stands before and after a checksum, to make it a comment.
Seal = tuple[bytes, bytes]
HTML_SEAL, DSS_SEAL = (b"\n<!-- oidg sha256 ", b" -->\n"), (b"! oidg sha256 ", b"\n")


def check_page(path: Path, seal: Seal = HTML_SEAL) -> None:
    """Raise unless a page may be written here."""
    check_folder(path.parent)
    content = _existing_content(path)
    if content and content != _sealed(content.rpartition(seal[0])[0], seal):
        raise _not_ours(path)


def write_page(path: Path, page: str, seal: Seal = HTML_SEAL) -> None:
    """Write an HTML page, or a script."""
    check_page(path, seal)
    write_atomically(path, _sealed(page.encode(), seal))


def check_files(folder: Path, names: Iterable[str]) -> None:
    """Raise unless these files may be written in the folder."""
    check_folder(folder)
    written = _existing_content(folder / _LEDGER).split()
    for name in names:
        content = _existing_content(folder / name)
        if content and _checksum(content) not in written:
            raise _not_ours(folder / name)


def write_files(folder: Path, contents: Mapping[str, bytes]) -> list[Path]:
    """Write files by name, and return their paths."""
    check_files(folder, contents)
    # The list comes first: a kill in between must not leave a file that seems to be the user's.
    written = _existing_content(folder / _LEDGER).split()
    checksums = dict.fromkeys([*written, *map(_checksum, contents.values())])
    write_atomically(folder / _LEDGER, b"\n".join(checksums) + b"\n")
    for name, content in contents.items():
        write_atomically(folder / name, content)
    return [folder / name for name in contents]


def _existing_content(path: Path) -> bytes:
    with writing(path):
        if not path.exists():
            return b""
        if not path.is_file():
            raise InputError(f"{path} is a folder or a device, not a file. Choose another name.")
        return path.read_bytes()


def _checksum(content: bytes) -> bytes:
    return hashlib.sha256(content).hexdigest().encode()


def _sealed(page: bytes, seal: Seal) -> bytes:
    return page + seal[0] + _checksum(page) + seal[1]


def _not_ours(path: Path) -> InputError:
    return InputError(
        f"{path} exists, and oidg did not write it or it was changed since. "
        "Move or delete it, or write somewhere else."
    )
