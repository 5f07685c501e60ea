"""Write output files, and replace a file only if oidg wrote it and nobody has changed it since.

oidg recognises its own files by their SHA-256 checksums. An HTML page or an OpenDSS script ends
with its own checksum in a comment, called the seal, so that it needs no second file. CSV files and
pictures have no place for a comment. Their checksums are listed in a hidden file in their folder,
called the ledger.
"""

import hashlib
from collections.abc import Iterable, Mapping
from pathlib import Path

from oidg.io.atomic import check_folder, write_atomically, writing
from oidg.model.errors import InputError

_LEDGER = ".oidg-written"
#: The text before and the text after a checksum, which make it a comment in the file's language.
Seal = tuple[bytes, bytes]
HTML_SEAL, DSS_SEAL = (b"\n<!-- oidg sha256 ", b" -->\n"), (b"! oidg sha256 ", b"\n")
#: JSON has no comments, so the checksum is the last member of the object, and the seal closes it.
JSON_SEAL = (b',\n"oidg_sha256": "', b'"}\n')


def check_page(path: Path, seal: Seal = HTML_SEAL) -> None:
    """Raise unless a page or script may be written: the file is new, empty or correctly sealed."""
    check_folder(path.parent)
    content = _existing_content(path)
    if content and content != _sealed(content.rpartition(seal[0])[0], seal):
        raise _not_ours(path)


def write_page(path: Path, page: str, seal: Seal = HTML_SEAL) -> None:
    """Write an HTML page, an OpenDSS script or GeoJSON, with its seal at the end."""
    check_page(path, seal)
    write_atomically(path, _sealed(page.encode(), seal))


def check_files(folder: Path, names: Iterable[str]) -> None:
    """Raise unless each of these files in the folder is new, empty or listed in the ledger."""
    check_folder(folder)
    written = _existing_content(folder / _LEDGER).split()
    for name in names:
        content = _existing_content(folder / name)
        if content and _checksum(content) not in written:
            raise _not_ours(folder / name)


def write_files(folder: Path, contents: Mapping[str, bytes]) -> list[Path]:
    """Write files into a folder from their contents by name, and return their paths."""
    check_files(folder, contents)
    # The ledger is written first. Otherwise a process that is killed in between would leave files
    # that seem to be the user's.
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
