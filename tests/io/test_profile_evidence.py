"""A column is used only on evidence, and the option that a refusal advises gives the right result.

The layouts are those of real exports. All numbers are invented.
"""

import json
import shlex
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import oidg
from oidg import InputError, load_profile
from oidg.io.profiles.options import LOAD_PROFILE

from .remedies import offered

#: A day of load in kW, which peaks at 19:00, and of sun, which peaks at 12:00.
KW = np.array([40 + 8 * min(hour, 38 - hour) + 8 for hour in range(24)], dtype=float)
SHAPE = KW / 200
SUN = np.array([max(0, 36 - (hour - 12) ** 2) / 40 for hour in range(24)])
FLAT = 0.95 + KW / 5000
DAY = [datetime(2023, 7, 13) + timedelta(hours=hour) for hour in range(24)]


def table(header, row="{t:%Y-%m-%d %H:%M},{v:g}", values=KW, times=DAY):
    rows = (
        row.format(t=t, v=v, he=t.hour + 1, u=int(t.replace(tzinfo=UTC).timestamp()))
        for t, v in zip(times, values, strict=True)
    )
    return "\n".join([header, *rows]).lstrip("\n") + "\n"


def read(paths, options=""):
    """The profile in these files, with options as they are typed in a shell."""
    keys = {option.flags[0]: key for key, option in LOAD_PROFILE.items()}
    words, keywords = iter(shlex.split(options)), {}
    for key in map(keys.get, words):
        if key in ("columns", "skip_columns"):
            keywords.setdefault(key, []).append(next(words))
        else:
            value = key == "net_load" or next(words)
            keywords[key] = float(value) if key.endswith(("minutes", "hours", "kw")) else value
    return load_profile(paths, **keywords)


FORMS = {
    "Green Button, with a unit in a column": table(
        "Name,A Customer\nAddress,Richmond VA\n\nTYPE,DATE,START TIME,END TIME,USAGE,UNITS,COST",
        "Electric usage,{t:%Y-%m-%d,%H:%M,%H}:59,{v:g},kWh,$0.03",
        KW / 1000,
    ),
    "Green Button, with a unit in a title": table(
        "Interval UOM,Minute(s)\nReading Start,7/13/2023 00:00\nTotal Usage,817.4\nUOM,kWh\n"
        "Meter Number,Date,Start Time,Duration,Consumption",
        '"09999999","{t:%m/%d/%Y}","{t:%I:%M %p}","60","{v:g}"',
        KW / 1000,
    ),
    "Green Button, with ranges": table(
        "Energy\xa0consumption time period,Usage(Real energy in kilowatt-hours),Reading quality",
        '"{t:%Y-%m-%d %H:%M:%S}\xa0to\xa0{t:%Y-%m-%d %H}:59:59","{v:g}",""',
        KW / 1000,
    ),
    "a duration in seconds": table("Start,Duration,Wh", "{t:%Y-%m-%d %H:%M},3600,{v:g}"),
    "a duration as a time": table("Start,Duration,Wh", "{t:%Y-%m-%d %H:%M},1:00:00,{v:g}"),
    "ISO-NE": table(
        '"C","Report generated: 07/16/2023 13:07:54 EDT"\n"H","Date","Hour Ending","Total Load"\n'
        '"H","Date","HE","MWh"',
        '"D","{t:%m/%d/%Y}","{he:02}",{v:g}',
    )
    + '"T","24 lines"\n',
    "PJM": table(
        "datetime_beginning_utc,datetime_beginning_ept,zone,mw,is_verified",
        "{t:%m/%d/%Y %I:%M:%S %p},{t:%m/%d/%Y %I:%M:%S %p},AE,{v:g},True",
    ),
    "SAM": table("Time stamp,Electricity load | (kW)", '"{t:%b %d, %I:%M %p}",{v:g}'),
    "EnergyPlus": table("Date/Time,Facility [kW](Hourly)", " {t:%m/%d}  {he:02}:00:00,{v:g}"),
    "other quantities beside the load": table(
        "Time,P,U,Temperature\n,kW,kV,°C", "{t:%Y-%m-%d %H:%M},{v:g},11.1,20"
    ),
    "the end before the start": table("Date,End,Start,kW", "{t:%Y-%m-%d,%H}:59,{t:%H:%M},{v:g}"),
    "Unix time": table("Start,Duration,Wh", "{u},3600,{v:g}"),
    "Unix time in ms": table("timestamp,kW", "{u}000,{v:g}"),
    "a title above each block": table("Morning\nTime,kW", times=DAY[:12], values=KW[:12])
    + table("Evening\nTime,kW", times=DAY[12:], values=KW[12:]),
    "numbered hours": ",".join(map(str, ["Date", *range(1, 25)]))
    + ",".join(map(str, ["\n2023-07-13", *KW])),
    "a voltage in a name": table("Time,Load of feeder 11 kV"),
    "a row of dashes": table("Time,kW\n-,-"),
    "a word of another quantity": table("Time,Low voltage feeder (kW)"),
    "hours of twelve": table("Date,Time,kW", "{t:%Y-%m-%d,%I %p},{v:g}"),
    "midnight at the end of its date": table(
        "Date,Time,kW", "2023-07-13,{t:%H:%M},{v:g}", times=DAY[1:] + DAY[:1]
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_an_export_is_read_at_once(form, write):
    profile = load_profile(write(FORMS[form]))
    assert_allclose(profile.load, SHAPE)
    assert (profile.time_of(19)[5:], profile.hours.sum()) == ("07-13 19:00", 24)
    assert profile.warnings == ()


def timed(cells):
    return "{t:%Y-%m-%d %H:%M}," + cells


GAPPY = table("time,kW").replace("05:00,88", "05:00,")
#: The file, the cause, a word of the option to paste, and the load that it must then give.
REFUSALS = {
    "voltages": (table("time,Ua", values=230 * FLAT), "as a voltage", "(kW)", FLAT / FLAT.max()),
    "a phase": (table("time,Spannung A", values=FLAT), "as a voltage", "load=", FLAT / FLAT.max()),
    "power factors": (table("", "{v:g}", FLAT), "or a power factor", "(pu)", FLAT),
    "sun, bare": (table("", "{v:g}", 900 * SUN), "as sunlight", "output=", 1),
    "sun, in kW": (table("time,AC power (kW)", values=SUN), "as sunlight", "output=", 1),
    "a load at day": (table("time,Shop (kW)", values=SUN), "as sunlight", "load=", SUN / 0.9),
    "generation": (table("time,Generated | (kW)", values=SUN), "not clear", "output=", 1),
    "weather": (table("time,GHI,RH", timed("{v:g},60"), SUN), "weather file", "output", 1),
    "two loads": (
        table("time,Forecast [MW],Actual [MW]", timed("9,{v:g}")),
        "not clear",
        "Actual",
        SHAPE,
    ),
    "two unknowns": (table("time,North,South", timed("9,{v:g}")), "not clear", "South", SHAPE),
    "small numbers": (table("time,Home", values=KW / 1000), "no unit", "(kW)", SHAPE),
    "a spiky load": (table("time,load", values=3 * SHAPE**4), "no unit", "(kW)", SHAPE**4),
    "a title": (table("Load in MW\ntime,load", values=0.9 * SHAPE), "title says MW", "MW", SHAPE),
    "a column": (table("time,load (pu),unit", timed("{v:g},kW")), "'unit' says kW", "(kW)", SHAPE),
    "a duration": (table("time,duration,kW", timed("15,{v:g}")), "step by 60 min", "skip", SHAPE),
    "minutes as hours": (
        table("time,hours,kW", timed("60,{v:g}")),
        "not be in hours",
        "min",
        SHAPE,
    ),
    "minutes, no times": (table("duration,kW", "60,{v:g}"), "not be in hours", "min", SHAPE),
    "twice": (table("time,load,demand", timed("{v:g},1"), SHAPE), "the same", "demand", SHAPE),
    "empty": (table("time,load,output", timed("{v:g},"), SHAPE), "is empty", "skip", SHAPE),
    "no peak": (table("time,kW,PV (kW)", timed("{v:g},0")), "no peak", "skip", SHAPE),
    "a gap": (GAPPY, "no value", "fill", SHAPE),
    "net load": (table("time,kW", values=2 * KW - 200), "negative", "net-load", 2 * SHAPE - 1),
    "plain times": (table("t,kW", "{he}.5,{v:g}"), "without a unit", "(h)", SHAPE),
    "a late clock": (
        table("date,time,kW", "2023-07-{he:02},{he}0:00,{v:g}"),
        "past 24:00",
        None,
        0,
    ),
    "units differ": (
        table("t,P,unit", timed("{v:g},kW")).replace("88,kW", "88,MW"),
        "kW, MW",
        None,
        0,
    ),
    "another unit": (table("time,Value,Unit", timed("{v:g},V")), "'Unit' has V", None, 0),
    "NEM12": ("100,NEM12,200506081149,A,B\n300,20050301,0.1\n", "NEM12.*not read.*pandas", None, 0),
    "EPW": ("LOCATION,Here,1,2\nDESIGN CONDITIONS,0\n", "weather file.*not read.*pandas", None, 0),
    "XML": ('<?xml version="1.0"?>\n<feed/>', "XML.*not read.*pandas", None, 0),
    "JSON": ('[{"time": 1, "kw": 2}]', "JSON.*not read.*pandas", None, 0),
}


@pytest.mark.parametrize("name", REFUSALS)
def test_a_refusal_names_its_cause_and_its_option_works(name, write):
    text, cause, word, loads = REFUSALS[name]
    path = write(text)
    with pytest.raises(InputError, match=cause) as refusal:
        read(path)
    if word is not None:
        profile = read(path, offered(refusal.value, word))
        assert_allclose(profile.load, loads, rtol=1e-5)
        assert profile.hours.sum() == 24
        if word.startswith("output"):
            assert_allclose(profile.output, SUN / 0.9)


@pytest.mark.parametrize(
    ("text", "given", "word", "expected"),
    [
        ("60\n3\n6\n", "", "(kW)", oidg.Profile([1, 0.05, 0.1])),
        ("PV (kW)\n0\n8\n", "--profile-rated-kw 5", "rated-kw 8", oidg.Profile(1, [0, 1])),
        ("7 (kWh)\n250\n500\n", "", "step", oidg.Profile(bus_load_mw={7: [0.25, 0.5]})),
        ("time,duration,kW\n0:00,7,1\n1:00,7,2\n", "", "(h)", oidg.Profile([0.5, 1], hours=7)),
        ("t,kW\n0.5,1\n15.5,2\n", "", "(min)", oidg.Profile([0.5, 1], hours=0.25)),
        ("hours,load\n1,1\n2,1\n3,1\n4,1\n", "", "(h)", oidg.Profile(hours=[1, 2, 3, 4])),
        (
            "date,time,kW\n2024-01-01,0:00,1\n2024-01-02,48:00,2\n",
            "",
            "skip",
            oidg.Profile([0.5, 1], hours=24, time=["2024-01-01", "2024-01-02"]),
        ),
    ],
)
def test_further_advice_works(text, given, word, expected, write):
    with pytest.raises(InputError) as refusal:
        read(write(text), given)
    assert read(write(text), f"{given} {offered(refusal.value, word)}") == expected


def test_advice_for_one_of_two_files_leaves_the_other_alone(write):
    paths = [write(table("", "{v:g}", 2 * SHAPE), "a b.txt"), write(table("", "{v:g}", SUN), "sun")]
    options = ""
    for cause, word in (("no unit", "(kW)"), ("sunlight", "output=")):
        with pytest.raises(InputError, match=cause) as refusal:
            read(paths, options)
        options += " " + offered(refusal.value, word)
    profile = read(paths, options)
    assert_allclose([profile.load, profile.output], [SHAPE, SUN])


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (table("time,Homes"), "Nothing says what column 'Homes' holds"),
        (table("time,load", values=KW / 1000), "is read as factors"),
        (table("time,P (kW),Q (kvar)", timed("{v:g},3")), "'Q (kvar)' is not used"),
        (table("time,kW") + "invalid,30\n", "from row 26 on is not read"),
    ],
)
def test_what_cannot_be_vouched_for_is_a_warning_in_the_result(text, warning, write):
    profile = load_profile(write(text))
    assert warning in profile.warnings[0]
    assert profile.warnings[0] in oidg.evaluate("case10ba", profile=profile).warnings


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (table("time,kW"), "--profile-utc-offset 1", "offset does not apply"),
        ("0.5\n1\n", "--profile-timezone Europe/Berlin", "timezone does not apply"),
        ("0.5\n1\n", "--profile-dates dmy", "dates does not apply"),
        ("0.5\n1\n", "--profile-stamps end", "stamps does not apply"),
        ("0.5\n1\n", "--profile-timezone Europe/Berln", "Did you mean 'Europe/Berlin'"),
        ("0.5\n1\n", "--profile-timezone UTC --profile-utc-offset 0", "not both"),
        (table("time,U (kV)"), "--profile-column 'load (kW)=#2'", "is in kV, so it is no load"),
    ],
)
def test_an_option_that_cannot_apply_is_an_error(text, options, message, write):
    with pytest.raises(InputError, match=message):
        read(write(text), options)


@pytest.mark.parametrize("cell", ["", "n/a", "err"])
@pytest.mark.parametrize("row", [0, 23])
def test_a_first_or_last_row_with_a_bad_cell_is_not_dropped(cell, row, write):
    text = table("Meter,Date,Time,kW,Status", "North,{t:%Y-%m-%d,%H:%M},{v:g},valid")
    with pytest.raises(InputError, match=f"row {row + 2}: "):
        load_profile(write(text.replace(f"{row:02}:00,{KW[row]:g}", f"{row:02}:00,{cell}")))


def ninja(zone):
    """Three days of 2 kW of modules, in UTC. The sun peaks at noon on the zone's clock."""
    times = [datetime(2023, 7, 12, tzinfo=UTC) + timedelta(hours=k) for k in range(72)]
    pairs = ((t, t.astimezone(ZoneInfo(zone))) for t in times)
    rows = (f"{t:%Y-%m-%d %H:%M},{own:%Y-%m-%d %H:%M},{2 * SUN[own.hour]}\n" for t, own in pairs)
    return (
        f"# Units: time in UTC, local_time in {zone}, electricity in kW\n"
        '# {"units": {"time": "UTC"}, "params": {"lat": "1", "capacity": "2"}}\n'
        "time,local_time,electricity\n" + "".join(rows)
    )


@pytest.mark.parametrize("zone", ["America/Los_Angeles", "Europe/London", "Australia/Sydney"])
def test_output_in_utc_meets_a_load_that_lies_in_one_season(zone, write):
    paths = [write(table("time,kW")), write(ninja(zone), "pv.csv")]
    with pytest.raises(InputError, match="is in UTC") as refusal:
        read(paths)
    profile = read(paths, offered(refusal.value, zone))
    assert_allclose([profile.load, profile.output], [SHAPE, SUN])
    assert profile.time.tolist() == DAY


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (table("utc_timestamp,kW"), ""),
        (table("Times converted to UTC\ntime,kW"), ""),
        (table("time,kW\nUTC,kW"), ""),
        (table("time,zone,kW", timed("UTC,{v:g}")), ""),
        (table("time,kW"), "--profile-column 'time (UTC)=time'"),
    ],
)
def test_utc_is_found_wherever_it_is_stated(text, options, write):
    path = write(text)
    assert read(path, f"{options} --profile-timezone Asia/Tokyo").time_of(0) == "2023-07-13 09:00"
    assert read(path, f"{options} --profile-utc-offset -3").time_of(0) == "2023-07-12 21:00"


def test_dates_without_a_time_of_day(write):
    path = write(table("Date,kW", "{t:%Y-%m-%d},{v:g}"))
    with pytest.raises(InputError, match="Each date has 24 rows") as refusal:
        read(path)
    options = offered(refusal.value, "skip"), offered(refusal.value, "step")
    assert read(path, " ".join(options)) == oidg.Profile(SHAPE)


def test_a_logger_in_standard_time_is_moved_to_the_local_clock(write):
    times = [datetime(2023, 3, 26) + timedelta(hours=hour) for hour in range(24)]
    profile = load_profile(write(table("time,kW", times=times)), timezone="Europe/Berlin")
    assert [profile.time_of(k)[11:] for k in (1, 2, 19)] == ["01:00", "03:00", "20:00"]


def test_the_clock_changes_only_where_the_named_zone_does(write):
    times = [datetime(2023, 3, 26) + timedelta(hours=hour) for hour in range(25) if hour != 2]
    path = write(table("time,kW", times=times))
    assert len(load_profile(path, timezone="Europe/Berlin")) == 24
    with pytest.raises(InputError, match="America/Chicago does not change then"):
        load_profile(path, timezone="America/Chicago")


@pytest.mark.parametrize("number_format", ["h:mm", "[h]:mm"])
def test_time_cells_that_are_filled_down_for_months(number_format, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Time", "kW"])
    for k in range(24 * 65):
        book.active.append([k / 24, KW[k % 24]])
        book.active.cell(k + 2, 1).number_format = number_format
    book.save(tmp_path / "days.xlsx")
    assert load_profile(tmp_path / "days.xlsx") == oidg.Profile(np.tile(SHAPE, 65))


def test_net_load_feeds_power_back(write):
    profile = load_profile(write("kW\n100\n-50\n"), net_load=True)
    feeder = oidg.load_feeder("case33bw")
    series = oidg.time_series(feeder, profile=profile)
    buses = feeder.buses
    loads = zip(buses.label[1:], buses.p_load_mw[1:], buses.q_load_mvar[1:], strict=True)
    fed_back = oidg.power_flow(feeder, [oidg.DG(bus, 1.5 * p, 1.5 * q) for bus, p, q in loads])
    assert series.v_max_pu[1] == pytest.approx(fed_back.v_max_pu)
    assert fed_back.v_max_pu > 1.03


@pytest.mark.parametrize("zone", [None, "UTC", "Europe/Berlin", "America/Santiago"])
def test_a_series_with_both_clock_changes(zone):
    index = pd.date_range("2023-03-20", "2023-11-01", freq="h", tz=zone)
    loads = 100.0 + 20 * index.hour.to_numpy()
    profile = load_profile(pd.Series(loads, index))
    assert profile == oidg.Profile(loads / 560, time=index.tz_localize(None))


def test_a_series_of_days_over_a_clock_change():
    index = pd.date_range("2023-03-25", periods=3, tz="Europe/Berlin")
    expected = oidg.Profile([0.5, 1, 0.75], hours=24, time=index.tz_localize(None))
    assert load_profile(pd.Series([20, 40, 30], index)) == expected


def test_pandas_objects_in_two_zones_are_lined_up():
    index = pd.DatetimeIndex(DAY, tz="America/Denver")
    load, sun = pd.Series(KW, index, name="kW"), pd.Series(SUN, index.tz_convert("UTC"))
    expected = oidg.Profile(SHAPE, SUN, time=DAY)
    assert load_profile(load, output=sun) == expected
    assert load_profile(load.tz_localize(None), output=sun, timezone="America/Denver") == expected
    assert load_profile(load, output=sun.set_axis(DAY)) == expected


@pytest.mark.parametrize(
    "frame",
    [
        pd.DataFrame({"load": SHAPE, "output": SUN}, DAY),
        pd.DataFrame({"When": DAY, "Load (kW)": KW.astype(int), "output": SUN, "note": "ok"}),
        pd.DataFrame({"load": SHAPE, "output": SUN}, pd.period_range(DAY[0], periods=24, freq="h")),
    ],
)
def test_a_data_frame(frame):
    assert load_profile(frame) == oidg.Profile(SHAPE, SUN, time=DAY)
    energy_mwh = oidg.evaluate("case33bw", profile=frame).to_dict()["time_series"]["before"]
    assert energy_mwh["load_mwh"] == pytest.approx(3.715 * SHAPE.sum())


def test_pandas_objects_are_checked_like_files():
    assert load_profile(pd.DataFrame(SHAPE)) == oidg.Profile(SHAPE)
    gappy = pd.Series(KW, DAY, dtype="Float64").mask(KW == 88)
    with pytest.raises(InputError, match=r"Series, row 5: .*no value"):
        load_profile(gappy)
    assert_allclose(load_profile(gappy, gaps="fill").load, SHAPE)
    with pytest.raises(InputError, match="another quantity"):
        load_profile(pd.Series(230 * FLAT, DAY, name="Voltage"))
    with pytest.raises(InputError, match="is empty"):
        load_profile(pd.DataFrame())


def test_inspect_shows_what_was_understood(write, run_oidg, tmp_path):
    files = "--profile", write(GAPPY), "--profile", write(ninja("Europe/Berlin"), "pv.csv")
    arguments = "inspect", *files, "--profile-timezone", "Europe/Berlin", "--profile-gaps", "fill"
    code, out, _ = run_oidg(*arguments, "--plots", tmp_path)
    shown = (
        "24 of 60 min",
        "2023-07-13 00:00 to 2023-07-13 23:00",
        "Europe/Berlin",
        "1 steps filled",
    )
    assert (code, [text for text in shown if text not in out]) == (0, [])
    assert (tmp_path / "profile.png").read_bytes().startswith(b"\x89PNG")
    document = json.loads(run_oidg(*arguments, "case33bw", "--json")[1])
    profile = document["profile"]
    assert document["buses"] == 33
    assert (profile["peak_load"]["usual_hour"], profile["peak_output"]["usual_hour"]) == (19, 12)
    column = profile["sources"][1]["columns"][2]
    assert list(column.values())[:4] == ["electricity", "output", "kW", "format"]
    assert "rated 2 kW" in column["scaling"]


@pytest.mark.parametrize(
    "arguments", ["", "case33bw --plots out", "--profile example --base-kv 11"]
)
def test_inspect_refuses_an_option_without_its_subject(arguments, run_oidg):
    assert run_oidg("inspect", *arguments.split())[0] == 2


def test_times_of_day_without_a_colon_are_not_taken_for_hours(write):
    path = write(table("hour,load (kW)", "{he:02}00,{v:g}"))
    with pytest.raises(InputError, match="times of day without a colon") as stop:
        read(path)
    assert read(path, offered(stop.value)).hours.sum() == 2400


@pytest.mark.parametrize("header", ["EUR/MWh", "Spot USD/MWh", "$/kWh", "Tarif ct/kWh", "p/kWh"])
def test_a_price_is_not_taken_for_energy(header, tmp_path):
    rows = "".join(f"2024-01-01 {hour:02}:00,{40 + 9 * abs(12 - hour)}\n" for hour in range(24))
    (path := tmp_path / "price.csv").write_text(f"time,{header}\n{rows}", encoding="utf-8")
    with pytest.raises(oidg.InputError, match="holds another quantity"):
        oidg.load_profile(path)
    path.write_text(f"time,Energy/kWh\n{rows}")
    assert oidg.load_profile(path).load[12] == pytest.approx(40 / 148)
