"""Write a file so that it is either whole or not there, whenever the process is killed."""

import os
import secrets
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from oidg.model.errors import InputError


def as_path(name: str, value: object) -> Path:
    """Check that the user's argument `name` is a path, and return it with ~ expanded."""
    if not isinstance(value, str | os.PathLike) or not os.fspath(value):
        raise InputError(f"{name} must be a path, not {value!r}.")
    return Path(os.path.expanduser(os.fsdecode(value)))  # noqa: PTH111 (Path's own can raise)


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn the system's refusal to write at `path` into an error for the user."""
    try:
        yield
    except InputError:
        raise
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{path} cannot be written: {reason}. Choose another place.") from None


def check_folder(folder: Path) -> None:
    """Raise unless files can be made in this folder, which need not exist yet."""
    with writing(folder):
        nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
        if not nearest.is_dir():
            raise InputError(f"{nearest} is a file, where a folder is needed. Choose another name.")
        tempfile.TemporaryFile(dir=nearest).close()


def write_atomically(path: Path, content: bytes) -> None:
    """Write a temporary file in the same folder, and then rename it to `path`.

    Missing folders are made, and symbolic links are followed.
    """
    with writing(path):
        target = Path(os.path.realpath(path))
        target.parent.mkdir(parents=True, exist_ok=True)
        temporary = target.with_name(f".oidg-{secrets.token_hex(8)}.tmp")
        try:
            with temporary.open("xb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            with suppress(FileNotFoundError):
                temporary.chmod(target.stat().st_mode)
            temporary.replace(target)
        finally:
            temporary.unlink(missing_ok=True)
