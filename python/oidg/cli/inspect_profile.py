"""`oidg inspect --profile`: what was understood of a profile's columns and times."""

from typing import Any

import numpy as np
from rich.table import Table

from oidg.cli.files import OutputFiles, print_written
from oidg.cli.library_options import Keywords
from oidg.cli.output import stdout
from oidg.io.profiles.loading import ProfileReading, read_profile
from oidg.io.profiles.series import ProfileSeries
from oidg.model.documents import jsonable
from oidg.model.profile import Profile
from oidg.model.values import Floats
from oidg.report.figures import Plot
from oidg.report.own_files import write_files
from oidg.report.profile_days import day_means, total_load
from oidg.report.text import plain

_PLOT_HEIGHT = 5.0


def inspect_profile(
    sources: list[str], keywords: Keywords, files: OutputFiles, *, quiet: bool
) -> dict[str, Any]:
    """Read a profile, print it unless `quiet`, write its plot, and return its JSON summary."""
    reading = read_profile(sources, keywords)
    summary: dict[str, Any] = jsonable(_summary(reading))
    if not quiet:
        _print_summary(summary)
    if files.plots is not None:
        from oidg.report.plots.profile_steps import draw_profile

        plot = Plot("profile", "", lambda fig: draw_profile(reading.profile, fig), _PLOT_HEIGHT)
        content = {f"profile.{files.plot_format}": plot.render(files.plot_format)}
        print_written(write_files(files.plots, content))
    return summary


def _summary(reading: ProfileReading) -> dict[str, Any]:
    profile = reading.profile
    return {
        **profile.to_dict(),
        **_times(reading.joined),
        "first": profile.time_of(0),
        "last": profile.time_of(len(profile) - 1),
        "filled_steps": sum(series.filled_steps for series in reading.sources),
        "skipped_steps": len(reading.joined) - len(profile),
        "peak_load": _peak(profile, total_load(profile)),
        "peak_output": _peak(profile, profile.output),
        "sources": [
            {"name": series.name, **_times(series), "columns": series.columns}
            for series in reading.sources
        ],
        "warnings": profile.warnings,
    }


def _times(series: ProfileSeries) -> dict[str, Any]:
    """The step and the zone of a series, each None if it is unknown or uneven."""
    is_even = series.hours is not None and np.ptp(series.hours) == 0
    return {
        "step_minutes": 60 * series.hours[0] if series.hours is not None and is_even else None,
        "timezone": (series.clock and series.clock.zone) or None,
        "has_summer_time": bool(series.clock and series.clock.ahead_s.any()),
    }


def _peak(profile: Profile, values: Floats) -> dict[str, Any] | None:
    """The greatest value and its step, and the hour of the day whose mean is greatest."""
    if np.ptp(values) == 0:
        return None
    step, means = int(values.argmax()), day_means(profile, values)
    return {
        "value": values[step],
        "step": step,
        "time": profile.time_of(step),
        "usual_hour": None if means is None else int(np.nanargmax(means)),
    }


def _print_summary(summary: dict[str, Any]) -> None:
    stdout.print(plain(summary["name"]), style="bold", soft_wrap=True)
    step, zone = summary["step_minutes"], summary["timezone"] or "not stated"
    rows = {
        "Steps": f"{summary['steps']:,} " + (f"of {step:g} min" if step else "of unequal weight"),
        "Hours": f"{summary['hours']:,.6g}",
        "Span": "{first} to {last}".format(**summary) if summary["first"] else "no dates",
        "Time zone": zone + ", with summer time" * summary["has_summer_time"],
        "Gaps": "{filled_steps:,} steps filled, {skipped_steps:,} left out".format(**summary),
        "Peak load": _peak_text(summary["peak_load"]),
        "Most output": _peak_text(summary["peak_output"]),
    }
    facts = Table.grid(padding=(0, 2))
    for name, value in rows.items():
        facts.add_row(name, plain(value))
    stdout.print(facts)
    for source in (source for source in summary["sources"] if source["columns"]):
        stdout.print(f"\n{plain(source['name'])}", style="bold", soft_wrap=True)
        table = Table(box=None, pad_edge=False)
        for title in ("Column", "Role", "Unit", "Known by", "Scaling"):
            table.add_column(title, overflow="fold")
        for column in source["columns"]:
            table.add_row(*map(plain, column.values()))
        stdout.print(table)
    stdout.print("\nAssumptions", style="bold")
    for note in summary["notes"]:
        stdout.print(f"- {plain(note)}", soft_wrap=True)
    for warning in summary["warnings"]:
        stdout.print(f"Warning: {plain(warning)}", style="yellow", soft_wrap=True)


def _peak_text(peak: dict[str, Any] | None) -> str:
    if peak is None:
        return "the same at every step"
    when, hour = peak["time"] or f"step {peak['step']}", peak["usual_hour"]
    text = f"{peak['value']:.4g} at {when}"
    return text if hour is None else f"{text}; on average in the hour from {hour:02}:00"
