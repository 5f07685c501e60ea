"""Tell what a feeder source is, and hand it to the reader of its format."""

from pathlib import Path

from oidg.io.catalogue import builtin_feeder, builtin_names
from oidg.io.draft import Draft
from oidg.io.files import decode, read_bytes
from oidg.io.messages import located
from oidg.io.native.reader import read_native
from oidg.io.options import ReadOptions
from oidg.model.errors import InputError, suggestion
from oidg.model.feeder import Feeder


def read_source(sources: list[object], options: ReadOptions) -> Feeder | Draft:
    """A feeder that is finished already, or the draft of one."""
    first = sources[0]
    if isinstance(first, Feeder):
        return first
    if first in builtin_names():
        return builtin_feeder(str(first))
    path = Path(str(first))
    if not path.exists():
        raise InputError(f"There is no feeder {first}.{suggestion(str(first), builtin_names())}")
    with located(str(path)):
        return read_native(decode(read_bytes(path))[0], str(path), options)
