"""Each form of a profile, in the spellings that users bring. All data here are invented."""

import random
import shlex
from datetime import datetime, timedelta

import numpy as np
import openpyxl
import pytest
import typer
from numpy.testing import assert_allclose
from typer.testing import CliRunner

import oidg
from oidg import InputError, load_profile
from oidg.analysis.options import EVALUATE
from oidg.cli.feeder_options import takes_feeder
from oidg.cli.library_options import takes_flags
from oidg.io.profiles import as_profile

from .fuzzing import damaged

PLAIN = (
    "hours,load,output,generation,61,bus 7 (kW)\n2000,0.5,0,1,0.25,120\n6760,1.1,0.75,0.5,2,80.5\n"
)
SUN = [0] * 7 + [100, 400, 900, 1500, 1900, 2000, 1800, 1300, 700, 200] + [0] * 7


def times(start, count, minutes=60):
    return [datetime.fromisoformat(start) + timedelta(minutes=minutes * k) for k in range(count)]


def meter(moments, values=None, header="Time,Load (kW)", row="{t:%Y-%m-%d %H:%M},{v}"):
    values = values or [100 + k % 7 for k in range(len(moments))]
    rows = (row.format(t=t, v=v) for t, v in zip(moments, values, strict=True))
    return "\n".join([header, *rows]) + "\n"


def watts(moment):
    """Tells the day and the hour apart."""
    return SUN[moment.hour] and SUN[moment.hour] + moment.day


def pvwatts(moments):
    head = (
        '"PVWatts Hourly PV Performance Data"\n"Latitude (DD)","40.1"\n"DC System Size (kW)","4"\n'
    )
    head += (
        '"DC to AC Size Ratio","1.25"\n"Monthly Irradiance Loss (%)",""\n' + '"","Jan","0"\n' * 12
    )
    head += '\n"Month","Day","Hour","Albedo","DC Array Output (W)","AC System Output (W)"\n'
    rows = (f'"{t.month}","{t.day}","{t.hour}","0.2","9","{watts(t)}"\n' for t in moments)
    return head + "".join(rows)


def pvgis(moments):
    head = "Latitude (decimal degrees):\t45.000\nLongitude (decimal degrees):\t16.000\n\n\n"
    head += "Nominal power of the PV system (c-Si) (kWp):\t2.5\ntime,P,G(i),H_sun,T2m,WS10m,Int\n"
    rows = "".join(f"{t:%Y%m%d:%H}10,{watts(t)}.0,5.5,0.0,-1.2,2.1,0.0\n" for t in moments)
    return f"{head}{rows}\nP: PV system power (W)\n\nPVGIS (c) European Union, 2001-2024\n"


def said(profile, words):
    return any(words in note for note in profile.notes)


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        PLAIN.encode("utf-16"),
        PLAIN.replace(",", ";").replace(".", ",").replace("\n", "\r\n"),
        PLAIN.replace(",", "\t"),
        f"A title\n\n{PLAIN.upper()}Total,,,,,200.5\n",
        f"# {PLAIN}",
    ],
)
def test_the_plain_table(content, write):
    profile = load_profile(write(content, "year.csv"))
    assert (profile.name, profile.time) == ("year.csv", None)
    assert profile == oidg.Profile(
        [0.5, 1.1],
        [0, 0.75],
        [2000, 6760],
        generation=[1, 0.5],
        bus_load={61: [0.25, 2]},
        bus_load_mw={7: np.array([120, 80.5]) * 1.0 / 1000},
    )


@pytest.mark.parametrize(
    "text",
    [
        "0.5\n1\n0.25",
        "0,5\n1\n0,25\n",
        "load\n0,5\n1,0\n0,25\n",
        "0.5,1,0.25",
        "[0.5, 1, 0.25]\n",
        "0,5;1;0,25;\n",
        "0,5 1 0,25",
        "50%\n100%\n25%\n",
        "600\n1200\n300\n",
        "Load (MW)\n6\n12\n3\n",
        ",load\n0,0.5\n1,1\n2,0.25\n",
        "hour,load\n1,0.5\n2,1\n3,0.25\n",
        'name,kW\na,600\nb,"1,200.0"\nc,300\n',
    ],
)
def test_a_list(text, write):
    assert load_profile(write(text)) == oidg.Profile([0.5, 1, 0.25])


def test_a_year_of_quarter_hours_on_one_line(write):
    profile = load_profile(write(",".join(["0.55", "0.95"] * 17520)))
    assert (len(profile), profile.hours.sum(), profile.load[-1]) == (35040, 8760, 0.95)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Time,Load (kW)", "{t:%Y-%m-%dT%H:%M:%S},{v}"),
        ("Zähler;4711\nDatum;Uhrzeit;Wirkleistung [MW];Status", "{t:%d.%m.%Y;%H:%M};{v},0;ok"),
        ("Date time\tCurrent (A)", "{t:%d.%m.%y %H:%M}\t{v}"),
        ("Date,Time,Usage kWh", "{t:%m/%d/%Y,%I:%M %p},{v}"),
        ("stamp,Feeder 3\n,MW", "{t:%d-%b-%Y %H:%M},{v}"),
        ("time load (kW)", "{t:%Y/%m/%d %H:%M} {v}"),
        ("From;To;p_mw", "{t:%d/%m/%Y %H:%M};23:59;{v}"),
        ("year,month,day,hour,minute,kW", "{t:%Y,%m,%d,%H,%M},{v}"),
        ("", "{t:%Y%m%d%H%M},{v}"),
    ],
)
@pytest.mark.parametrize("order", [1, -1])
def test_a_meter_export(header, row, order, write):
    moments, values = times("2024-01-13 23:30", 4, 15), [200, 400, 100, 300]
    text = meter(moments[::order], values[::order], header, row)
    profile = load_profile(write(text.encode("cp1252")))
    assert profile == oidg.Profile([0.5, 1, 0.25, 0.75], hours=0.25, time=moments)
    assert said(profile, "its peak of")


def test_a_workbook(tmp_path):
    book, moments = openpyxl.Workbook(), times("2024-01-01 23:30", 3, 30)
    for row in [("Time", "MW"), *zip(moments, [1.125, 2.25, 4.5], strict=True)]:
        book.active.append(row)
    book.save(tmp_path / "meter.xlsx")
    expected = oidg.Profile([0.25, 0.5, 1], hours=0.5, time=moments)
    assert load_profile(tmp_path / "meter.xlsx") == expected


def test_a_row_for_each_day_with_times_that_end_their_steps(write):
    header = "Date," + ",".join(f"{hour:02}:00" for hour in range(1, 25))
    days = [f"2024-05-0{day}," + ",".join([str(50 * day)] * 24) for day in (1, 2)]
    profile = load_profile(write("\n".join([header, *days])))
    assert profile == oidg.Profile([0.5] * 24 + [1] * 24, time=times("2024-05-01", 48))
    assert said(profile, "end of its step")


@pytest.mark.parametrize(
    ("day", "clocks"),
    [
        ("2024-03-31", "01:00 01:30 03:00 03:30"),
        ("2024-10-27", "01:30 02:00 02:30 02:00 02:30 03:00"),
        ("2024-11-03", "00:30 01:00 01:30 01:00 01:30 02:00"),
        ("2024-06-05", "02:00+02:00 02:30+02:00 02:00+01:00 02:30+01:00"),
    ],
)
def test_a_clock_change_keeps_every_row(day, clocks, write):
    stamps = [f"{day} {clock}" for clock in clocks.split()]
    loads = [(k + 1) / 8 for k in range(len(stamps))]
    profile = load_profile(write(meter(stamps, loads, "time,load", "{t},{v}")))
    assert profile == oidg.Profile(loads, hours=0.5, time=[stamp[:16] for stamp in stamps])
    assert said(profile, f"summer time on {day}")


@pytest.mark.parametrize(("form", "rated_w"), [(pvwatts, 4000), (pvgis, 2500)])
def test_a_solar_calculator(form, rated_w, write):
    moments = times("2001-06-01", 48)
    profile = load_profile(write(form(moments)))
    assert_allclose(profile.output, [watts(t) / rated_w for t in moments])
    assert (profile.time.tolist(), set(profile.load), set(profile.hours)) == (moments, {1}, {1})


def test_a_leap_year_of_quarter_hours_in_summer_time_meets_pvwatts(write):
    standard = times("2024-01-01", 366 * 96, 15)
    summer = datetime(2024, 3, 31, 2), datetime(2024, 10, 27, 2)
    wall = [t + timedelta(hours=summer[0] <= t < summer[1]) for t in standard]
    solar = write(pvwatts(times("2001-01-01", 8760)), "pv.csv")
    profile = load_profile(solar, write(meter(wall), "load.csv"))
    days = [t.replace(day=28) if (t.month, t.day) == (2, 29) else t for t in standard]
    assert_allclose(profile.output, [watts(t) / 4000 for t in days])
    assert (profile.time.tolist(), profile.hours.sum()) == (wall, 8784)
    assert all(said(profile, words) for words in ("29 February", "put back", "held for 4"))


@pytest.mark.parametrize("load", [meter(times("2023-06-01", 48)), "0.5\n" * 48])
def test_pvgis_is_shifted_to_the_local_clock(load, write):
    files = [write(load, "load.csv"), write(pvgis(times("2020-06-01", 48)), "pv.csv")]
    with pytest.raises(
        InputError, match=r"pv.csv is in UTC.*--profile-utc-offset.*suggests .*offset 1"
    ):
        load_profile(files)
    profile = load_profile(files, utc_offset_hours=1)
    assert_allclose(profile.output, [watts(t) / 2500 for t in times("2020-05-31 23:00", 48)])
    assert said(profile, "shifted by +1 h")


@pytest.mark.parametrize(
    ("loads", "outputs", "held", "days", "hours"),
    [(24, 24, 1, 1, 24), (96, 24, 4, 1, 24), (168, 24, 1, 7, 168), (35040, 24, 4, 365, 8760)],
)
def test_lists_line_up_by_length(loads, outputs, held, days, hours, write):
    solar = write("\n".join(map(str, SUN[:outputs])), "sun.txt")
    profile = load_profile(write("0.5\n" * loads), output=solar)
    assert profile.output.tolist() == [w / 2000 for w in SUN for _ in range(held)] * days
    assert profile.hours.sum() == hours


def test_a_day_of_load_repeats_over_the_output(write):
    day = [(hour + 1) / 32 for hour in range(24)]
    profile = load_profile(
        write("\n".join(map(str, day))), write(pvwatts(times("2001-06-01", 72)), "pv.csv")
    )
    assert (profile.load.tolist(), profile.time_of(71)) == (day * 3, "2001-06-03 23:00")


def test_finer_output_splits_the_steps_of_the_load(write):
    load = write(meter(times("2024-06-01 10:00", 2), [50, 100]))
    solar = write(meter(times("2024-06-01 09:30", 5, 30), [9, 1, 2, 4, 5], "t,kW"), "sun.csv")
    with pytest.raises(InputError, match="--output-profile"):
        load_profile(load, solar)
    profile = load_profile(load, output=solar, rated_kw=10)
    moments = times("2024-06-01 10:00", 4, 30)
    assert profile == oidg.Profile([0.5, 0.5, 1, 1], [0.1, 0.2, 0.4, 0.5], 0.5, time=moments)


def test_series_that_do_not_line_up(write):
    solar = write(pvwatts(times("2001-06-01", 24)), "pv.csv")
    load = write(meter(times("2024-06-01 12:00", 24)))
    with pytest.raises(InputError, match=r"no value for 2024-06-02 00:00.*--profile-gaps skip"):
        load_profile(load, solar)
    assert len(load_profile(load, solar, gaps="skip")) == 12
    with pytest.raises(InputError, match=r"25 steps of feeder.csv do not line up with the 24"):
        load_profile(write("0.5\n" * 25), solar)
    with pytest.raises(InputError, match="are weights"):
        load_profile("example", solar)


def test_the_example():
    profile = as_profile("example")
    assert (len(profile), profile.hours.sum(), profile.output.max()) == (48, 8760, 1)
    assert (profile.load.min(), profile.load.max(), profile.name) == (0.3, 1, "example")
    assert said(profile, "invented")
    assert load_profile(profile) is profile


@pytest.fixture
def run():
    """The profile that a command gets from these arguments, and what it printed as notes."""
    app, got = typer.Typer(), []

    @app.command()
    @takes_feeder
    @takes_flags(EVALUATE)
    def command(feeder: oidg.Feeder, keywords: dict):
        got.append(keywords["profile"])

    def run(*arguments):
        words = ["case33bw", *map(str, arguments)]
        result = CliRunner().invoke(app, words, catch_exceptions=False)
        return got.pop(), result.stderr

    return run


def test_the_options(run, write):
    assert run()[0] is None
    profile, notes = run("--output-profile", write("0\n5\n"), "--profile-rated-kw", 10)
    assert profile.output.tolist() == [0, 0.5]
    assert "Note: feeder.csv: The output is" in notes
    with pytest.raises(InputError, match=r"--profile-utc-offset .* Give --profile"):
        run("--profile-utc-offset", 0)


GAP = meter([times("2024-02-14", 4)[k] for k in (0, 1, 3)], [1, 2, 4])
TWICE = meter([times("2024-02-14", 2)[k] for k in (0, 0, 1)], [1, 3, 4])


@pytest.mark.parametrize(
    ("text", "row", "remedy", "loads"),
    [
        ("load\n0.5\n\n1\n", 3, "--profile-gaps fill", [0.5, 0.75, 1]),
        ("NaN\n0.5\n1\n", 1, "--profile-gaps skip", [0.5, 1]),
        ("load\n0.5\n#N/A\n1\n", 3, "--profile-gaps skip", [0.5, 1]),
        ("load,output\n,1\n1,1\n", 2, "--profile-gaps fill", [1, 1]),
        (GAP, 4, "--profile-gaps fill", [0.25, 0.5, 0.75, 1]),
        (GAP, 4, "--profile-gaps skip", [0.25, 0.5, 1]),
        (TWICE, 3, "--profile-step 60", [0.5, 1]),
        ("t,kW\n01/02/2024 0:00,1\n01/02/2024 1:00,2\n", 2, "--profile-dates mdy", [0.5, 1]),
        ("t;kW\n0:00;1.200\n1:00;600\n", 2, "--profile-decimal ,", [1, 0.5]),
        ("load,ouptut\n0.5,1\n1,0\n", 2, "--profile-skip ouptut", [0.5, 1]),
        ("P (kW),S (kVA)\n1,9\n2,9\n", 2, "--profile-column 'load=P (kW)'", [0.5, 1]),
        ("load\n300\n600\n", 3, "--profile-column 'load (kW)=load'", [0.5, 1]),
        ("1\n2\n", 2, "--profile-column 'load (pu)=#1'", [1, 2]),
        ("load,output\n1,0.5\n1,1.2\n", 3, "--profile-column 'output (kW)=output'", [1, 1]),
        ("hours,load\n0,1\n1,1\n2,1\n3,1\n", 2, "--profile-column hour=hours", [1] * 4),
    ],
)
def test_a_refusal_names_the_row_and_a_remedy_that_works(text, row, remedy, loads, run, write):
    path = write(text, "bad.csv")
    with pytest.raises(InputError, match=f"bad.csv, row {row}: ") as refusal:
        run("--profile", path)
    assert remedy in str(refusal.value)
    profile, _ = run("--profile", path, *shlex.split(remedy))
    assert_allclose(profile.load, loads)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("hours,load\n1,1\n-2,1\n", {}, "row 3: .*duration cannot be negative"),
        ("hours,load\n1,1\n,1\n", {"gaps": "fill"}, "row 3: .*no value"),
        ("load\n1\n-0.1\n", {}, "row 3: .*negative"),
        ("load,output\n0.5,abc\n1,1\n1,1\n", {}, "row 2: 'abc' is not a finite number"),
        ("hours,load\n1,0,5\n1,0,6\n", {}, "row 2: The row has 3 cells"),
        ("61\n0.5\n0.6\n", {}, "row 1: .*'bus 61'"),
        ("#DIV/0!\n0.5\n0.6\n", {}, "row 1: .*not a finite number"),
        ("0.5\n0.6\nabout 0.7\n", {}, "row 3: .*not a finite number"),
        ("Latitude:\t45.0\nLongitude:\t8.0\n", {}, "no rows of numbers"),
        ("load (%)\n50%\n70\n", {}, "row 3: Row 2 is in per cent"),
        ("kWh\n" + "\n".join(map(str, range(10, 20))), {}, "row 11: .*register"),
        (
            "time,Voltage (kV)\n0:00,11\n1:00,11\n",
            {},
            "row 2: No column holds load.*another quantity",
        ),
        ("t,kW\n2024-02-29 0:00,1\n2024-02-30 0:00,1\n", {}, "row 3: '2024-02-30' is no date"),
        (GAP.replace("2024-02-14 03", "4024-02-14 03"), {"gaps": "fill"}, "limit is 10,000,000"),
        (pvgis(times("2020-06-01", 24)), {"rated_kw": 2}, "row 19: .*--profile-rated-kw 2.001"),
        (pvgis(times("2020-06-01", 24)).replace(",P,", ",Gb(i),"), {}, "no column P"),
        (PLAIN, {"step_minutes": 15}, "--profile-step does not apply"),
        (PLAIN, {"skip_columns": "lod"}, "--profile-skip names 'lod'"),
        (PLAIN, {"gaps": "fil"}, "Did you mean 'fill'"),
    ],
)
def test_bad_input(text, options, message, write):
    with pytest.raises(InputError, match=message):
        load_profile(write(text), **options)


DAY = times("2024-03-31", 24)
SEEDS = {"plain": PLAIN, "meter": meter(DAY), "pvwatts": pvwatts(DAY), "pvgis": pvgis(DAY)}
SEEDS["list"] = "0.5\n" * 24


@pytest.mark.parametrize("kind", SEEDS)
def test_damaged_files_raise_nothing_but_input_errors(kind, write, rounds=120):
    other, outcomes = write(meter(DAY), "other.csv"), set()
    for seed in range(rounds):
        rng = random.Random(f"{kind} {seed}")
        path = write(damaged(SEEDS[kind], rng))
        options = rng.choice([{}, {}, {"gaps": "skip"}, {"gaps": "fill", "step_minutes": 30}])
        files = rng.choice([([path], None), ([path], None), ([other], path), ([path], other)])
        try:
            outcomes.add(len(load_profile(files[0], output=files[1], **options)) > 0)
        except InputError:
            outcomes.add(False)
    assert outcomes == {True, False}
