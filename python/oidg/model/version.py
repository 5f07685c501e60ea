"""oidg's version, whose one home is Cargo.toml."""

from oidg._core import __version__ as VERSION

__all__ = ["VERSION"]
