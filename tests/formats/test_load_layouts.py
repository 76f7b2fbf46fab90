"""Load tables in the layouts of public downloads. Each holds the same two days."""

import zipfile
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import as_matpower, saved, tables

import gridcascade as gc
from gridcascade.formats import archives
from gridcascade.formats.profiles import profile, stamps
from gridcascade.formats.tables.sheet import Sheet
from gridcascade.formats.tables.times import read_times
from gridcascade.models.on_grid import on_grid

CASE = tables([0, 60, 40], [(1, 100, 150)], [(1, 2, 0.1, 500), (2, 3, 0.1, 500)])
CASE["bus"][2, 6] = 2
GRID = replace(
    gc.load_grid(CASE), area_name=["North", "North", "South"], bus_name=["", "Alt", "Bow"]
)
HOURS = pd.date_range("2023-01-14", periods=48, freq="h")
MW = np.where(np.isin(HOURS.hour, (17, 18)), 170.0, 100.0)
ZONES = pd.DataFrame({"North": 0.6 * MW, "South": 0.4 * MW}, HOURS)


def csv(**columns):
    return pd.DataFrame(columns).to_csv(index=False)


def quarters(start):
    return pd.date_range(start, periods=192, freq="15min"), np.repeat(MW, 4) + np.tile(
        [-3, 1, 2, 0], 48
    )


def long(zones=ZONES, **more):
    table = (
        zones.rename_axis("Time Stamp")
        .reset_index()
        .melt("Time Stamp", var_name="Name", value_name="Load")
    )
    table["Time Stamp"] = table["Time Stamp"].dt.strftime("%m/%d/%Y %H:%M:%S")
    return table.assign(PTID=61750 + pd.factorize(table.Name)[0], **more).to_csv(index=False)


def ranges():
    times, mw = quarters("2023-01-14")
    spelt = [f"{t:%d.%m.%Y %H:%M} - {t + times.freq:%d.%m.%Y %H:%M}" for t in times]
    names = (
        "Time (CET/CEST)",
        "Day-ahead Total Load Forecast [MW] - BZN|XX",
        "Actual Total Load [MW] - BZN|XX",
    )
    return csv(**dict(zip(names, (spelt, mw - 5, mw), strict=True)))


def across(names):
    days = pd.DataFrame(
        MW.repeat(len(names) // 24).reshape(2, -1), ["2023-01-14", "2023-01-15"], names
    )
    return days.rename_axis("Date").to_csv()


ENDING = [f"{t:%m/%d/%Y} {t.hour + 1:02}:00" for t in HOURS]
QUARTERS = quarters(HOURS[0])[0]
TWELVE = "%-m/%-d/%Y %-I:%M:%S %p"
LAYOUTS = {
    "quarters": csv(**dict(zip(("time", "load_mw"), quarters("2023-01-14"), strict=True))),
    "quarters by their ends": csv(
        **dict(zip(("time", "MW"), quarters("2023-01-14 00:15"), strict=True))
    ),
    "half-hour periods": csv(
        date=HOURS.date.repeat(2), period=np.tile(range(1, 49), 2), load_mw=MW.repeat(2)
    ),
    "ranges": ranges(),
    "long, by name": long(),
    "long, by number": long(ZONES.set_axis([1, 2], axis=1)),
    "long, with a total and a forecast": long(ZONES.assign(RTO=MW), **{"Load Forecast": 7}),
    "two clocks": csv(
        datetime_beginning_utc=(HOURS + pd.Timedelta("5h")).strftime(TWELVE),
        datetime_beginning_ept=HOURS.strftime(TWELVE),
        nerc_region="RFC",
        mw=MW,
        is_verified=True,
    ),
    "ending": csv(**{"Hour Ending": ENDING, "NORTH": 0.6 * MW, "SOUTH": 0.4 * MW, "ERCOT": MW}),
    "across": across([f"HE{hour}" for hour in range(1, 25)]),
    "across, by the clock": across([f"{hour:02}:00" for hour in range(24)]),
    "across, by number": across(range(1, 25)),
    "across, by half hours": across([f"{n // 2:02}:{30 * (n % 2):02}" for n in range(48)]),
    "across, by quarters": across(range(1, 97)),
    "energy by the quarter": csv(time=QUARTERS, **{"Total (grid load) [MWh]": MW.repeat(4) / 4}),
    "a meter's energy": csv(time=QUARTERS, **{"Consumption (kWh)": 250 * MW.repeat(4)}),
    "energy by the hour": csv(time=HOURS, **{"Load (MWh)": MW}),
    "energy by the hour, then by the quarter": csv(
        time=HOURS[:24].append(QUARTERS[96:]), load_MWh=[*MW[:24], *MW[24:].repeat(4) / 4]
    ),
    "a date, an hour and two clocks": csv(
        **{
            "Data Date": HOURS.strftime("%m/%d/%Y"),
            "Hour Number": HOURS.hour + 1,
            "Local Time at End of Hour": (HOURS + pd.Timedelta("1h")).strftime(TWELVE),
            "UTC Time at End of Hour": (HOURS + pd.Timedelta("6h")).strftime(TWELVE),
            "Demand (MW)": MW,
        }
    ),
    "a date and an hour's end": csv(Date=HOURS.date, Hr_End=HOURS.hour + 1, RT_Demand=MW),
    "hours and intervals": csv(
        Date=QUARTERS.date, Hour=QUARTERS.hour + 1, Interval=[1, 2, 3, 4] * 48, MW=MW.repeat(4)
    ),
    "hours and minutes": csv(
        **{name: getattr(QUARTERS, name) for name in ("year", "month", "day", "hour", "minute")},
        MW=MW.repeat(4),
    ),
    "in another language": csv(
        Datum=HOURS.strftime("%d.%m.%Y"), Uhrzeit=HOURS.strftime("%H:%M"), MW=MW
    ),
    "by bus": csv(snapshot=HOURS, **{"bus 2": 0.6 * MW, "Bow": 0.4 * MW}),
    "by bus number": csv(snapshot=HOURS, **{"2": 0.6 * MW, "3": 0.4 * MW}),
    "one bus and the total": csv(time=HOURS, load_mw=MW, **{"bus 3": 0.4 * MW}),
    "a row of units": csv(time=HOURS, load=MW / 1000).replace("\n", "\nyyyy-mm-dd hh:mm,GW\n", 1),
    "in kW": csv(time=HOURS, **{"Demand (kW)": 1000 * MW}),
    "a few missing": csv(time=HOURS, load_mw=["-", *MW[1:5], "N/A", *MW[6:]]),
    "hours to come": csv(
        time=pd.date_range(HOURS[0], periods=72, freq="h"), load_mw=[*MW, *"-" * 24]
    ),
}


def hours(source, **keys):
    return on_grid(GRID, gc.Planning(profile=source, **keys)).hours


def assert_the_two_days(found):
    np.testing.assert_allclose(found.demand_mw(np.arange(found.count)), np.outer(MW, [0, 0.6, 0.4]))
    assert (found.label(0), found.label(47)) == ("2023-01-14 00:00", "2023-01-15 23:00")


@pytest.mark.parametrize("in_bulk", [False, True])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_hours(tmp_path, layout, in_bulk, monkeypatch):
    monkeypatch.setattr(profile, "_BULK_BYTES", 0 if in_bulk else 1 << 30)
    assert_the_two_days(hours(saved(tmp_path, LAYOUTS[layout])))


def test_a_file_to_a_day_as_a_folder_a_pattern_or_a_zip(tmp_path):
    with zipfile.ZipFile(tmp_path / "days.zip", "w") as archive:
        (tmp_path / "days").mkdir()
        for day in (15, 14):
            archive.write(
                saved(tmp_path / "days", long(ZONES[HOURS.day == day]), f"{day}.csv"), f"{day}.csv"
            )
        archive.writestr("__MACOSX/._14.csv", "\0")
    for source in ("days", "days/1*.csv", "days.zip"):
        assert_the_two_days(hours(tmp_path / source))


def test_the_days_of_several_files_settle_the_order_of_day_and_month(tmp_path):
    for day in (1, 2):
        saved(
            tmp_path, csv(time=[f"0{day}/03/2021 {h}:00" for h in range(24)], load=1), f"{day}.csv"
        )
    assert hours(tmp_path).label(24) == "2021-03-02 00:00"
    with pytest.warns(gc.Note, match="do not tell day from month"):
        hours(tmp_path / "1.csv")


def test_short_steps_go_through_a_change_of_the_clock(tmp_path):
    times = pd.date_range(
        "2022-11-05", "2022-11-07", freq="5min", tz="US/Eastern", inclusive="left"
    )
    found = hours(saved(tmp_path, csv(time=times.strftime("%m/%d/%Y %H:%M"), load_mw=100)))
    assert found.count == 49


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        (csv(time=HOURS, COAST=0.6 * MW, WEST=0.4 * MW), "profile_columns=COAST=area 1"),
        (csv(time=HOURS, **{"Net load": MW, "Gross load": MW}), "profile_columns=Net load="),
        (long(**{"Net Load": 5}), "profile_columns=Load="),
        (csv(time=HOURS, load_mw=[*MW[:9], *"-" * 9, *MW[18:]]), "row 11.*missing for 9 hours"),
        (csv(time=quarters("2023-01-14")[0].repeat(2), load_mw=100), "is repeated"),
    ],
)
def test_an_ambiguous_table_gets_a_message(tmp_path, text, problem):
    with pytest.raises(gc.InputError, match=problem):
        hours(saved(tmp_path, text))


@pytest.mark.parametrize(
    ("text", "told"),
    [
        (
            csv(time=HOURS, COAST=0.6 * MW, WEST=0.4 * MW, Wind=3),
            "COAST=area 1,WEST=bus 3,Wind=none",
        ),
        (long(**{"Net Load": 5}), "Load=load_mw"),
        (csv(time=HOURS, load=MW), "load=load_mw"),
    ],
)
def test_a_key_says_which_column_is_which(tmp_path, text, told):
    assert_the_two_days(hours(saved(tmp_path, text), profile_columns=told))


def test_check_shows_what_it_understood(tmp_path, cli):
    case, file = saved(tmp_path, as_matpower(CASE), "three.m"), saved(tmp_path, LAYOUTS["ranges"])
    found = cli("check", case, f"--set=profile={file}", "--json").json["profile"]
    assert (found["first"], found["hours"], found["step_minutes"]) == ("2023-01-14 00:00", 48, 15)
    assert found["peak_mw"] == 170 and list(found["columns"].values()) == ["none", "load_mw"]


@pytest.mark.parametrize(
    "spelling", ["%Y-%m-%d %H:%M", "%d.%m.%Y %H:%M:%S", TWELVE, "%Y/%m/%dT%H:%M"]
)
def test_stamps_that_are_read_all_at_once_are_those_read_one_by_one(spelling):
    times = pd.date_range("2019-12-25", periods=300, freq="431min").strftime(spelling).tolist()
    for order, time_s in stamps._plain_readings(times).items() or [(None, None)]:
        plain = read_times(Sheet("", ["time"], range(300), [times]), 0, order)
        np.testing.assert_array_equal(time_s, plain)


def test_a_zip_past_the_limit_is_refused_before_it_is_unpacked(tmp_path, monkeypatch):
    monkeypatch.setattr(archives, "MAX_UNPACKED_BYTES", 1000)
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.csv", "load\n" + "1\n" * 1000)
    monkeypatch.setattr(zipfile.ZipFile, "extract", pytest.fail)
    for read in (hours, gc.load_grid):
        with pytest.raises(gc.InputError, match="over the limit"):
            read(tmp_path / "a.zip")


def test_a_long_dash_in_a_range_and_an_areas_number_with_a_point(tmp_path):
    rows = [f"2023-01-14 0{hour}:00 – 2023-01-14 0{hour + 1}:00,{4000 + hour}" for hour in range(3)]
    (tmp_path / "a.csv").write_text("\n".join(["time,1.0", *rows]), "utf-8")
    hours = on_grid(gc.load_grid("ieee118"), gc.OPA(profile=tmp_path / "a.csv", loading=1)).hours
    assert np.diff(hours.total_demand_mw) == pytest.approx([1, 1])


@pytest.mark.parametrize("heading", ["utc_timestamp", "timestamp"])
def test_hours_that_are_named_in_utc_beside_local_times_get_a_note(tmp_path, heading):
    local = HOURS + pd.Timedelta("1h")
    text = csv(**{heading: HOURS.tz_localize("UTC")}, local_time=local, load_mw=MW)
    with pytest.warns(gc.Note, match="named in UTC.*keep only 'local_time'"):
        assert_the_two_days(hours(saved(tmp_path, text)))
