"""Load tables in the layouts of public downloads. Each holds the same two days."""

import re
import zipfile
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import as_matpower, package_file, saved, tables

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


def changing(first_min, later_min, at, unit="MW"):
    """Rows named by their ends, whose step changes at a time `at`. The load varies in each hour."""
    ends = pd.date_range(HOURS[0], at, freq=f"{first_min}min", inclusive="right").append(
        pd.date_range(at, "2023-01-16", freq=f"{later_min}min", inclusive="right")
    )
    edges_h = np.append(0, (ends - HOURS[0]) / pd.Timedelta("1h"))
    swing_mwh = 5 * np.sin(2 * np.pi * edges_h)  # It adds nothing to a whole hour.
    mwh = np.diff(np.interp(edges_h, range(49), np.append(0, MW.cumsum())) + swing_mwh)
    return csv(time=ends, **{f"Load ({unit})": mwh if unit == "MWh" else mwh / np.diff(edges_h)})


def twelve(form):
    return [form.format(f"{t:%-I} {'ap'[t.hour // 12]}.m.", t) for t in HOURS]


CHANGES = {
    "30 to 5": (30, 5, "2023-01-15"),
    "5 to 30": (5, 30, "2023-01-15"),
    "60 to 15": (60, 15, "2023-01-15 20:00"),
    "15 to 60": (15, 60, "2023-01-14 03:00"),
    "within an hour": (30, 5, "2023-01-14 17:30"),
}
ZONED = {
    "after p.m.": twelve("{1:%-m/%-d/%Y} {0} EST"),
    "as an offset after PM": HOURS.strftime("%m/%d/%Y %I:%M:%S %p -05:00"),
    "before the year": HOURS.strftime("%a %b %d %H:%M:%S PST %Y"),
    **{
        zone: HOURS.strftime(f"%Y-%m-%d %H:%M:%S{zone}")
        for zone in (" CET", " AEST", " (MEZ)", " cst", " UTC+1", " GMT-0500 (EST)", "+01")
    },
    "by name": HOURS.strftime("%Y-%m-%dT%H:%M+01:00[Europe/Paris]"),
}
DAYS = (
    "%d-%b-%Y",
    "%d-%b-%y",
    "%d %B %Y",
    "%b %d, %Y",
    "%Y-%b-%d",
    "%d%b%Y",
    "%Y%m%d",
    "%m/%d/%Y 0:00",
)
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
    "the next day's steps are shorter": csv(
        time=HOURS[:24].append(QUARTERS[96:]), MW=[*MW[:24], *MW[24:].repeat(4)]
    ),
    **{f"steps change, by their ends, {name}": changing(*steps) for name, steps in CHANGES.items()},
    **{
        f"energy's steps change, {name}": changing(*steps, "MWh") for name, steps in CHANGES.items()
    },
    **{f"zone {name}": csv(time=texts, MW=MW) for name, texts in ZONED.items()},
    "a zone beside the clock": csv(date=HOURS.date, time=HOURS.strftime("%H:%M PST"), MW=MW),
    "a zone beside twelve hours": csv(day_date=HOURS.date, clock=twelve("{} EST"), MW=MW),
    **{
        f"periods of {spelling}": csv(
            SETTLEMENT_DATE=HOURS.strftime(spelling).repeat(2),
            SETTLEMENT_PERIOD=np.tile(range(1, 49), 2),
            MW=MW.repeat(2),
        )
        for spelling in DAYS
    },
    "a forecast that has gaps": csv(time=HOURS, MW=MW, Forecast=[1, *"-" * 20, *MW[21:]]),
    "a forecast that ends early": csv(time=HOURS, MW=MW, Forecast=[*MW[:30], *"-" * 18]),
    "thousands": csv(time=HOURS, **{"Demand (kW)": [f"{1000 * mw:,.0f}" for mw in MW]}),
    "three decimals": csv(time=HOURS, MW=[f"{mw:.0f},000" for mw in MW]),
    "three decimals of a factor": csv(
        time=HOURS, load=[f"{mw / 100:.3f}".replace(".", ",") for mw in MW]
    ),
    "thousands by a point": csv(time=HOURS, **{"Load (kW)": MW})
    .replace(",", ";")
    .replace(".0", ".000"),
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


def test_letters_for_the_zone_show_when_the_clock_goes_back(tmp_path):
    times = pd.date_range("2022-11-05", periods=49, freq="h", tz="US/Eastern")
    found = hours(saved(tmp_path, csv(time=times.strftime("%m/%d/%Y %I %p %Z"), load_mw=100)))
    assert [found.label(at)[8:] for at in (25, 26, 48)] == ["06 01:00", "06 01:00", "06 23:00"]


FAULTS = {
    "far below 0": ([-900, *[300] * 47], "too far below 0"),
    "text": ([1, "tripped", *[3] * 46], "'tripped' is not a number"),
    "a long gap": ([1, *"-" * 20, *[3] * 27], "missing for 20 hours"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_faulty_column_is_refused_only_if_it_is_used(tmp_path, fault):
    cells, problem = FAULTS[fault]
    file = saved(tmp_path, csv(time=HOURS, ND=MW, CABLE=cells))
    assert_the_two_days(hours(file, profile_columns="ND=load_mw,CABLE=none"))
    for told in ("ND=load_mw", "ND=load_mw,CABLE=generator 1"):
        with pytest.raises(gc.InputError, match=f"{problem}.*CABLE=none"):
            hours(file, profile_columns=told)


def test_a_column_that_ends_early_shortens_the_profile_only_if_it_is_used(tmp_path):
    file = saved(tmp_path, csv(time=HOURS, load_mw=MW, WIND=[*[140] * 30, *"-" * 18]))
    assert_the_two_days(hours(file, profile_columns="WIND=none"))
    with pytest.warns(gc.Note, match="row 32, column 'WIND'.*last 18 hours are left out"):
        assert hours(file, profile_columns="WIND=generator 1").count == 30


@pytest.mark.parametrize("lacking", [[0], [20]])
def test_an_unused_zone_may_lack_hours(tmp_path, lacking):
    text = (
        long()
        + long(ZONES[["North"]].set_axis(["Abroad"], axis=1).drop(HOURS[lacking])).split("\n", 1)[1]
    )
    assert_the_two_days(hours(saved(tmp_path, text), profile_columns="Abroad=none"))
    with pytest.raises(gc.InputError, match=r"covers other hours|after a gap"):
        hours(saved(tmp_path, text))


def test_a_stored_run_keeps_what_the_grid_and_the_keys_have_yet_to_settle(tmp_path, cli):
    kw = [f"{1000 * mw:,.0f}" for mw in MW]
    file = saved(tmp_path, csv(time=HOURS, **{"Load (kW)": kw}, CABLE=-900))
    model = gc.OPA(profile=file, profile_columns="CABLE=none")
    with pytest.warns(gc.Note, match="taken as a thousands mark"):
        gc.simulate(GRID, model, cascades=20, workers=1, out=tmp_path / "run")
    file.unlink()
    run = gc.open_run(tmp_path / "run")
    assert cli("run", "--resume", "--cascades=99", "--workers=1", "--out", run.folder).code == 0
    assert set(gc.open_run(run.folder).cascades.demand_mw.round()) == {100, 170}


@pytest.mark.parametrize("named_by", ["a column", "a number", "the file"])
def test_a_file_to_each_region_and_day(tmp_path, named_by):
    for number, region in enumerate(ZONES, 1):
        for day in (14, 15):
            table = ZONES[region][HOURS.day == day]
            label = {"a column": {"REGION": region}, "a number": {"zone": number}}.get(named_by, {})
            text = csv(**label, SETTLEMENTDATE=table.index, DEMAND=table.values, KIND="TRADE")
            name = f"{region}_2023-01-{day}" if named_by == "the file" else f"{day}{number}"
            saved(tmp_path, text, f"{name}.csv")
    assert_the_two_days(hours(tmp_path))


def test_a_file_that_was_downloaded_twice_is_no_second_region(tmp_path):
    for name in ("load.csv", "load (1).csv"):
        saved(tmp_path, csv(time=HOURS, load_mw=MW), name)
    assert_the_two_days(hours(tmp_path))


@pytest.mark.parametrize(
    ("zones", "headings", "shares"),
    [
        ([5, 7, 5], ["zone 5", "zone 7"], [0.4, 0.6]),
        ([5, 7, 5], ["area 5", "area 7"], [0.4, 0.6]),
        ([5, 7, 5], ["5", "7"], [0.4, 0.6]),
        ([1, 2, 1], ["load zone 1", "load zone 2"], [0.4, 0.6]),
        ([1, 2, 1], ["zone 1", "zone 2"], [0.6, 0.4]),  # Areas come first, with a note.
    ],
)
def test_columns_may_be_the_load_zones_of_the_grids_file(zones, headings, shares):
    case = CASE | {"bus": CASE["bus"].copy()}
    case["bus"][:, 10] = zones
    model = gc.Planning(profile=pd.DataFrame(np.outer(MW, shares), HOURS, headings))
    assert_the_two_days(on_grid(gc.load_grid(case), model).hours)


def test_matpowers_200_bus_case_takes_its_own_scenarios():
    case, table = (
        package_file("matpower", "data", f"{x}_ACTIVSg200.m") for x in ("case", "scenarios")
    )
    grid = gc.load_grid(case)
    found = on_grid(grid, gc.Planning(profile=table)).hours
    rows = re.findall(r"(?m)^\s*4744\s+0\s+CT_TAREALOAD\s+(\d)\s.*\s([\d.]+);", table.read_text())
    by_zone = np.bincount(grid.zone, found.demand_mw(4743))
    assert len(rows) == 6 and found.count == 8760
    assert [by_zone[int(zone)] for zone, _ in rows] == pytest.approx([float(mw) for _, mw in rows])


def test_a_mark_that_the_grid_cannot_settle_is_refused(tmp_path):
    """Under `demand`, 2,600 could be 2,600 MW or 2.6 times the case."""
    grid, cells = gc.load_grid("rts79"), ["2,000", "2,600"]
    for heading, peak_mw in (("load_mw", 2600), ("load_factor", 2.6 * 2850), ("demand", None)):
        model = gc.Planning(profile=saved(tmp_path, csv(time=HOURS[:2], **{heading: cells})))
        if peak_mw:
            assert on_grid(grid, model).hours.total_demand_mw.max() == pytest.approx(peak_mw)
    with pytest.raises(gc.InputError, match="call it load_mw or load_factor"):
        _ = on_grid(grid, model).hours
