"""A progress bar on standard error, for work that lasts."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

from rich import progress as bars

from oidg.cli.output import stderr
from oidg.model.progress import Progress, ProgressCallback
from oidg.report.text import plain

#: Where standard error is a file or a pipe, a line this often stands in for the bar.
_LINE_INTERVAL_S = 5.0


@contextmanager
def progress_bar() -> Iterator[ProgressCallback]:
    """A callback that shows progress until the block ends."""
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
    due = time.monotonic() + _LINE_INTERVAL_S

    def show(progress: Progress) -> None:
        nonlocal due
        if time.monotonic() >= due:
            due = time.monotonic() + _LINE_INTERVAL_S
            done = "" if progress.fraction is None else f"{progress.fraction:.0%} "
            stderr.print(plain(f"{progress.stage}: {done}{progress.detail}"), soft_wrap=True)

    return show
