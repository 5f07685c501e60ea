"""One known year, written in many ways, gives one profile or a message that names the cause."""

import random
from datetime import UTC, datetime, timedelta
from functools import cache
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from numpy.testing import assert_allclose

from oidg import InputError, load_profile

HOUR = timedelta(hours=1)
#: The United States changed their rules in 2007. Chile and Egypt change at midnight.
COMMON = [("Europe/Berlin", 2024), ("Europe/London", 2019), ("Australia/Sydney", 2022)]
COMMON += [("America/New_York", 2006), ("America/Chicago", 2007), ("Asia/Kolkata", 2021)]
RARE = [("America/Santiago", 2023), ("Africa/Cairo", 2024), ("Asia/Jerusalem", 2022)]
GERMAN = ["Jan", "Feb", "Mrz", "Apr", "Mai", "Jun", "Jul", "Aug", "Sep", "Okt", "Nov", "Dez"]
DATES = ["%Y-%m-%d", "%d.%m.%Y", "%m/%d/%Y", "%d/%m/%Y", "%Y/%m/%d", "%d-%b-%Y", "%d %B %Y"]
DATES += ["%a %d %b %Y", "%b %d %Y", "%d. MONAT %Y"]
CLOCKS = ["%H:%M", "%H:%M:%S", "%I:%M %p", "%H:%M:%S.000"]
UNITS = {"W": 1000, "kW": 1, "MW": 0.001, "kWh": 1, "MWh": 0.001}
#: Each fault that may be written into the file, with the words by which a message names it.
FAULTS = {"empty": "has no value", "text": "not a finite number", "lost": "times jump"}
FAULTS |= {"twice": "repeats", "negative": "cannot be negative"}


@cache
def year_in(zone, year):
    """The start of each hour of a local year, and the load in kW."""
    first, end = (
        datetime(y, 1, 1, tzinfo=ZoneInfo(zone)).astimezone(UTC) for y in (year, year + 1)
    )
    times = [(first + k * HOUR).astimezone(ZoneInfo(zone)) for k in range((end - first) // HOUR)]
    return times, [300 + 25 * t.hour + t.day + 7 * t.month + t.fold for t in times]


def time_cells(rng, times, style):
    """The header and the cells of the columns of time."""
    day, clock = rng.choice(DATES), rng.choice(CLOCKS)

    def spelt(t):
        return f"{t:{day}}".replace("MONAT", GERMAN[t.month - 1]), f"{t:{clock}}"

    if style == "offsets":
        return ["Timestamp"], [[t.isoformat()] for t in times]
    if style in ("utc header", "utc title"):
        header = "Time (UTC)" if style == "utc header" else "Time"
        return [header], [[" ".join(spelt(t.astimezone(UTC)))] for t in times]
    if style == "hour ending":
        return ["Date", "Hour ending"], [[spelt(t)[0], f"{t.hour + 1:02}"] for t in times]
    if style == "two columns":
        return ["Date", "Start time"], [list(spelt(t)) for t in times]
    return ["Time"], [[" ".join(spelt(t))] for t in times]


def written(rng, times, loads_kw, style, fault):
    """The bytes of a file of this year."""
    separator, mark = rng.choice([",.", ";,", ";.", "\t.", "\t,", "|."])
    unit, titles = rng.choice(list(UNITS)), rng.choice([[], [["Zähler Süd"], [], ["Export", "v2"]]])
    header, rows = time_cells(rng, times, style)
    for row, kw in zip(rows, loads_kw, strict=True):
        row.append(f"{kw * UNITS[unit]:.4f}".replace(".", mark))
    at = 24 * rng.randrange(10, 50) + 12
    damage = {"empty": "", "text": "err", "negative": "-5"}
    rows[at][-1] = damage.get(fault, rows[at][-1])
    rows[at : at + 1] *= {"lost": 0, "twice": 2}.get(fault, 1)
    if style == "empty spring row":
        for k in reversed(range(1, len(times)) if not fault else ()):
            if times[k].utcoffset() > times[k - 1].utcoffset():
                skipped = times[k - 1].replace(tzinfo=None) + HOUR
                rows.insert(k, [f"{skipped:%Y-%m-%d %H:%M}", ""])
        for row, t in zip([r for r in rows if r[1]], times if not fault else (), strict=False):
            row[0] = f"{t:%Y-%m-%d %H:%M}"
    match rng.choice(["header", "row", "column", "title"]):
        case "header":
            head = [[*header, rng.choice(["Load ({})", "Feeder 3 [{}]", "P\xa0{}"]).format(unit)]]
        case "row":
            head = [[*header, "Feeder 3"], [""] * len(header) + [unit]]
        case "column":
            head, rows = [[*header, "Usage", "Units"]], [[*row, unit] for row in rows]
        case "title":
            head, titles = [[*header, "Consumption"]], [*titles, ["UOM", unit]]
    titles = titles + [["All times are in UTC"]] * (style == "utc title")
    trailer = rng.choice([[], [["Total"]], [[], ["End of the report"]], [["T", "8760 lines"]]])
    rows.insert(rng.randrange(len(rows)), rng.choice([[], [""] * len(rows[0])]))
    quote = rng.choice(["{}", '"{}"']).format
    lines = (separator.join(map(quote, row)) for row in titles + head + rows + trailer)
    text = rng.choice(["\n", "\r\n"]).join(lines)
    return text.encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))


@pytest.mark.parametrize("seed", range(40))
def test_a_year_reads_the_same_however_it_is_written(seed, write):
    rng = random.Random(seed)
    zone, year = rng.choice(COMMON + RARE)
    times, loads_kw = year_in(zone, year)
    style = rng.choice(
        [
            "local",
            "two columns",
            "hour ending",
            "empty spring row",
            "offsets",
            "utc header",
            "utc title",
        ]
    )
    fault = rng.choice(list(FAULTS)) if rng.random() < 0.2 else None
    path = write(written(rng, times, loads_kw, style, fault))
    if fault:
        with pytest.raises(InputError, match=rf"row \d+: .*{FAULTS[fault]}"):
            load_profile(path, timezone=zone)
        return
    needs_zone = (zone, year) in RARE and style != "offsets" and not style.startswith("utc")
    if needs_zone:
        cause = "has no value" if style == "empty spring row" else "--profile-timezone"
        with pytest.raises(InputError, match=cause):
            load_profile(path)
    is_named = needs_zone or style.startswith("utc") or rng.random() < 0.5
    profile = load_profile(path, timezone=zone if is_named else None)
    assert_allclose(profile.load, np.array(loads_kw) / max(loads_kw))
    assert profile.time.tolist() == [t.replace(tzinfo=None) for t in times]
    assert set(profile.hours) == {1}
