"""Show the progress of a long computation on standard error."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

from rich import progress as bars

from oidg.cli.output import stderr
from oidg.model.progress import Progress, ProgressCallback
from oidg.report.text import plain

#: If standard error is a file or a pipe, there is no bar. A line is printed this often instead.
_LINE_INTERVAL_S = 5.0


@contextmanager
def progress_bar() -> Iterator[ProgressCallback]:
    """Yield a progress callback that shows a bar for the current stage until the block ends."""
    if not stderr.is_terminal:
        yield _lines()
        return
    with bars.Progress(
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.TaskProgressColumn(),
        bars.TextColumn("{task.fields[detail]}", markup=False),
        bars.TimeElapsedColumn(),
        console=stderr,
        transient=True,
        redirect_stdout=False,
    ) as bar:
        tasks: dict[str, bars.TaskID] = {}

        def show(progress: Progress) -> None:
            if progress.stage not in tasks:
                for earlier in tasks.values():
                    bar.remove_task(earlier)
                tasks.clear()
                total = None if progress.fraction is None else 1.0
                tasks[progress.stage] = bar.add_task(plain(progress.stage), total=total, detail="")
            task = tasks[progress.stage]
            bar.update(task, completed=progress.fraction, detail=plain(progress.detail))

        yield show


def _lines() -> ProgressCallback:
    """A progress callback that prints a plain line, at most once in `_LINE_INTERVAL_S`."""
    due = time.monotonic() + _LINE_INTERVAL_S

    def show(progress: Progress) -> None:
        nonlocal due
        if time.monotonic() >= due:
            due = time.monotonic() + _LINE_INTERVAL_S
            done = "" if progress.fraction is None else f"{progress.fraction:.0%} "
            stderr.print(plain(f"{progress.stage}: {done}{progress.detail}"), soft_wrap=True)

    return show
