"""The `oidg` command: it parses options, calls the library and prints.

This module imports next to nothing, so that Ctrl-C is in hand before the loading starts.
"""

import os
import signal
import sys

_EXIT_INTERRUPTED = 130


def main() -> None:
    """Run the command line."""
    is_interrupted = False

    def interrupt(*_: object) -> None:
        nonlocal is_interrupted
        is_interrupted = True
        raise KeyboardInterrupt

    def drop_interrupt(lost: "sys.UnraisableHookArgs") -> None:
        # Raised within a finaliser, as during an import, it would be printed and then ignored.
        if lost.exc_type is KeyboardInterrupt:
            os._exit(_EXIT_INTERRUPTED)
        sys.__unraisablehook__(lost)

    if is_handled := signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, interrupt)
    hook, sys.unraisablehook = sys.unraisablehook, drop_interrupt
    try:
        from oidg.cli.program import run

        run()
    except (KeyboardInterrupt, Exception):
        if not is_interrupted:  # an extension that is loading turns it into another error
            raise
        sys.exit(_EXIT_INTERRUPTED)
    finally:
        sys.unraisablehook = hook
        if is_handled:
            signal.signal(signal.SIGINT, signal.default_int_handler)


def __getattr__(name: str) -> object:
    """`app` is the whole typer application, for those who embed or inspect it."""
    if name != "app":
        raise AttributeError(f"module 'oidg.cli' has no attribute {name!r}")
    from oidg.cli.program import app_of

    return app_of()
