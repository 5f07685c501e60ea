"""The `oidg` command: it parses options, calls the library and prints the result.

Each subcommand has a module of its name, and `program` puts them together. This module imports
almost nothing, so that the handler of Ctrl-C is installed before the slow imports start.
"""

import os
import signal
import sys

_EXIT_INTERRUPTED = 130


def main() -> None:
    """Run the command line. Ctrl-C ends it with exit code 130 and no traceback."""
    is_interrupted = False

    def interrupt(*_: object) -> None:
        nonlocal is_interrupted
        is_interrupted = True
        raise KeyboardInterrupt

    def drop_interrupt(lost: "sys.UnraisableHookArgs") -> None:
        # Python only prints a KeyboardInterrupt that is raised in a finaliser, as can happen during
        # an import, and then carries on. So the process has to exit here.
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
        # Ctrl-C during the import of an extension module can arrive as another kind of error.
        if not is_interrupted:
            raise
        sys.exit(_EXIT_INTERRUPTED)
    finally:
        sys.unraisablehook = hook
        if is_handled:
            signal.signal(signal.SIGINT, signal.default_int_handler)


def __getattr__(name: str) -> object:
    """Build `app`, the typer application with all commands, for code that embeds or inspects it."""
    if name != "app":
        raise AttributeError(f"module 'oidg.cli' has no attribute {name!r}")
    from oidg.cli.program import app_of

    return app_of()
