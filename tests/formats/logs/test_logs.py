from datetime import datetime, timedelta

import pandas as pd
import pytest
from helpers import saved, shared

import gridcascade as gc
from gridcascade.formats.contingencies.load import read_contingencies

STAGED = (
    "cascade,stage,lines_out,shed_mw\n1,0,2,1200.5\n1,1,1,30.25\n2,0,1,0\n2,1,3,7.125\n3,0,1,18\n"
)


START = datetime(2021, 3, 12, 23, 50)


MOMENTS = [START + timedelta(seconds=s) for s in (0, 60, 180, 3780, 7440, 7560, 90_000)]
"""Stages of 2, 1 and 1; of 1 and 1; and of 1."""


def headline(source, **options):
    (point,) = gc.estimate(source, **options).points
    return point.cascades, point.lambda_lines, point.lambda_shed, point.theta


def test_the_utility_log(cli):
    flags = [
        "--time-column",
        "Out Datetime",
        "--id-column",
        "Outage ID",
        "--where",
        "Outage Type=Auto",
    ]
    (point,) = cli("estimate", shared("utility_outages.csv"), *flags, "--json").json["points"]
    assert point["cascades"] == 60 and point["lambda_lines"]["value"] == pytest.approx(43 / 114)
    assert [e["value"] for e in point["lines"]["by_stage"]] == pytest.approx(
        [30 / 71, 9 / 30, 3 / 9, 1 / 3, 0]
    )
    assert point["lambda_shed"] is None and point["theta"] is None
    ranked = cli(
        "interactions", shared("utility_outages.csv"), *flags, "--branch-column", "Name", "--json"
    )
    assert sum(edge["count"] for edge in ranked.json["edges"]) == pytest.approx(43)


@pytest.mark.parametrize(
    "data",
    [
        *(
            f"Störungen – 2021\n\n{STAGED}".encode(e)
            for e in ("utf-8-sig", "utf-16", "utf-16-le", "cp1252")
        ),
        STAGED.replace(",", ";").replace(".", ",").replace("1200", "1.200").replace("\n", "\r\n"),
        "sep=;\n" + STAGED.replace(",", ";"),
        STAGED.replace(",", "\t"),
        STAGED.replace(",", " , "),
        STAGED.replace("1200.5", '"1,200.5"'),
        STAGED.replace("cascade,stage,lines_out,shed_mw", " Cascade ,STAGE,Lines Out,Shed (MW),,"),
        STAGED.replace("\n2,0", "\n,,,\n\n2.0,0") + "\n\n",
        "\n".join([STAGED.split()[0], *STAGED.split()[:0:-1]]),
    ],
    ids=lambda _: "",
)
def test_a_staged_log_as_people_save_it(tmp_path, data):
    expected = headline(saved(tmp_path, STAGED, "clean.csv"))
    assert expected[1].value == 0.5 and expected[2].value == pytest.approx(30.25 / 1255.875)
    assert headline(saved(tmp_path, data)) == expected


def test_workbooks_and_data_frames(tmp_path):
    table = pd.read_csv(saved(tmp_path, STAGED))
    with pd.ExcelWriter(tmp_path / "log.XLSX", engine="openpyxl") as book:
        pd.DataFrame({"about": ["outages"]}).to_excel(book, sheet_name="cover")
        table.to_excel(book, sheet_name="stages", startrow=3, startcol=1, index=False)
        pd.DataFrame({"When": MOMENTS}).to_excel(book, sheet_name="times")
    expected = headline(tmp_path / "log.csv")
    assert (
        headline(tmp_path / "log.XLSX")
        == headline(table.set_index(["cascade", "stage"]))
        == expected
    )
    for source in (tmp_path / "log.XLSX", pd.DataFrame({"when": MOMENTS})):
        assert headline(source, time_column="when")[1].value == 3 / 7


@pytest.mark.parametrize(
    "spelling",
    [
        *(
            "%Y-%m-%d %H:%M:%S",
            "%Y-%m-%dT%H:%M:%SZ",
            "%Y/%m/%d %H:%M",
            "%Y%m%d %H%M",
            "%s",
            "%Y-%m-%d %H-%M",
            "%Y-%m-%d_%H-%M-%S",
            "%Y-%m-%d %H.%M.%S.000",
            "%d%m%y %H%M",
            "%d%m%Y %H%M",
            "%d-%b-%y %H:%M",
            "%Y-%m-%d %H.%M",
            "%d %m %Y %H.%M.%S",
            "%d/%m/%y %Hh%M",
        ),
        *(
            "%m/%d/%Y %H:%M",
            "%m/%d/%y %I:%M %p",
            "%d/%m/%Y %H:%M",
            "%d.%m.%Y %H.%M",
            "%d-%m-%y %H:%M",
        ),
        *("%d-%b-%Y %H:%M", "%B %d, %Y %I:%M %p", "%a, %d %b %Y %H:%M:%S PST", "%H:%M %d.%m.%Y"),
    ],
)
def test_spellings_of_dates(tmp_path, spelling):
    rows = "".join(f'"{moment:{spelling}}",x\n' for moment in reversed(MOMENTS))
    cascades, lam, *_ = headline(saved(tmp_path, f"Time,Line\n{rows}"), time_column="time")
    assert (cascades, lam.value) == (3, 3 / 7)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (
            "t\n01/02/2021 10:00\n02/02/2021 10:00\n",
            {"time_column": "t"},
            r"row 2, column 't'.*date_order=day-first",
        ),
        (
            "t\n13/02/2021 10:00\n02/14/2021 10:00\n",
            {"time_column": "t"},
            r"row 3, column 't'.*row 2",
        ),
        ("t\n2021-02-01 10:00\n10:05\n", {"time_column": "t"}, r"row 3, column 't'.*not a date"),
        ("t\n21-01-30 23:58\n21-01-31 00:03\n", {"time_column": "t"}, "day from year.*year-first"),
        ("t\n21-Apr-01 23:58\n21-Apr-02 00:03\n", {"time_column": "t"}, "day from year"),
        ("t\n" + "".join(f"210401100{i}\n" for i in range(5)), {"time_column": "t"}, "packed"),
        ("t\n2021-02-01 10:00 -45:00\n", {"time_column": "t"}, "row 2.*not a date"),
        (
            't,k\n2021-02-01 10:00,"\n2021-02-01 10:05,"\n2021-02-02 10:00,a',
            {"time_column": "t"},
            'row 2: a lone "',
        ),
        ("cascade,stage,lines_out,loading\n1,0,1,.9\n1,1,1,.8", {}, "row 3.*within a cascade"),
        ("t\n2021-02-01\n2021-02-02\n", {"time_column": "t"}, "no time of day"),
        ("t,k\n2021-02-01 10:00,a\n", {"time_column": "t", "where": "k=b"}, "choose from: a"),
        (
            STAGED.replace("30.25", "lots"),
            {},
            r"row 3, column 'shed_mw': 'lots' is not a number.*decimal=",
        ),
        (STAGED.replace("30.25", "-3"), {}, r"row 3, column 'shed_mw': '-3' is out of range"),
        ("cascade;stage;shed_mw\n1;0;1.250\n2;0;3\n", {}, r"row 2, column 'shed_mw'.*decimal="),
        (STAGED + "1,1,1,5\n", {}, "row 7.*repeats"),
        ("when,line\n1,2\n", {}, "time_column="),
    ],
    ids=lambda _: "",
)
def test_what_cannot_be_told_names_the_row_the_column_and_the_option(
    tmp_path, text, options, message
):
    with pytest.raises(gc.InputError, match=message):
        gc.estimate(saved(tmp_path, text), **options)


def test_the_options_settle_it(tmp_path):
    log = saved(tmp_path, "t\n01/02/2021 23:50\n02/02/2021 00:10\n")
    assert [
        headline(log, time_column="t", date_order=order)[0]
        for order in ("day-first", "month-first")
    ] == [1, 2]
    log = saved(tmp_path, "cascade;stage;shed_mw\n1;0;1.250\n2;0;2\n")
    assert [headline(log, decimal=mark)[3].value for mark in ".,"] == [1.625, 626]


@pytest.mark.parametrize(
    ("first", "second", "order"),
    [
        ("2021-01-31 14:05 UTC+1", "2021-01-31 13:10 UTC", None),
        ("2021-01-31 14:05 GMT-02:30", "2021-01-31T17:40+01:00", None),
        ("31.01.2021 23:55", "31.01.2021 24:00", None),
        ("01 02 2021 23:58", "02 02 2021 00:03", "day-first"),
        ("21-01-30 23:58", "21-01-31 00:03", "year-first"),
        ("21-Apr-01 23:58", "21-Apr-02 00:03", "year-first"),
        ("010421 2358", "020421 0003", "day-first"),
        ("2104012358", "2104020003", "year-first"),
    ],
)
def test_these_are_five_minutes_apart(first, second, order):
    options = {"time_column": "t", "date_order": order, "cascade_gap_s": 300, "stage_gap_s": 299}
    (point,) = gc.estimate(
        pd.DataFrame({"t": [first, second, "2022-01-01 10:00" + "Z" * ("T" in first)]}), **options
    ).points
    assert (point.cascades, point.lambda_lines.value) == (2, 1 / 3)


def test_near_misses_are_noted(tmp_path):
    with pytest.warns(gc.Note, match="leaves out 'Auto.'"):
        gc.estimate(
            saved(tmp_path, "t,k\n2021-02-01 10:00,Auto\n2021-02-01 10:05,Auto.\n"),
            time_column="t",
            where="k=auto",
        )
    with pytest.warns(gc.Note, match="'Load shed' is not used"):
        gc.estimate(saved(tmp_path, STAGED.replace("shed_mw", "Load shed")))


def test_date_and_time_in_two_columns(tmp_path):
    log = saved(
        tmp_path, "Date;Time\n" + "".join(f"{moment:%d.%m.%Y;%H:%M}\n" for moment in MOMENTS)
    )
    assert headline(log, time_column="Date+Time")[1].value == 3 / 7


@pytest.mark.parametrize(("delimiter", "ending"), [(",", ".0"), (";", ",0"), (";", ",00")])
def test_branch_numbers_saved_as_decimals(tmp_path, cli, delimiter, ending):
    def rows(header, lines):
        return "\n".join([header, *lines]).replace(",", delimiter).replace("#", ending)

    clean = saved(tmp_path, "cascade,stage,branch\n1,0,7\n1,1,8\n2,0,7\n", "clean.csv")
    log = saved(tmp_path, rows("cascade,stage,branch", ["1,0,7#", "1,1,8#", "2,0,7"]))
    assert cli("interactions", log, "--json").json == cli("interactions", clean, "--json").json
    listed = saved(tmp_path, rows("branch1,branch2", ["7#,8#", "9#,"]), "events.csv")
    assert [c.elements for c in read_contingencies(listed)] == [("7", "8"), ("9",)]


@pytest.mark.parametrize(
    ("text", "options", "told", "cascades"),
    [
        ("t\n2021-02-01 10:00\n2021-02-03\n", {}, "row 3.*midnight", 2),
        ("t,branch\n2021-02-01 10:00,8 9\n", {}, "counts as one branch", 1),
        (
            "t,id\n2021-02-01 10:00,1\n2022-02-01 10:00,1\n"
            "2022-03-01 10:00,N/A\n2022-04-01 10:00,N/A",
            {"id_column": "id"},
            "share an id, such as '1'",
            3,
        ),
    ],
)
def test_rows_that_may_be_meant_otherwise_are_noted(tmp_path, text, options, told, cascades):
    with pytest.warns(gc.Note, match=told):
        assert headline(saved(tmp_path, text), time_column="t", **options)[0] == cascades


def test_a_second_sheet_of_outages_is_noted(tmp_path):
    with pd.ExcelWriter(tmp_path / "log.xlsx") as book:
        for year in ("2021", "2022"):
            pd.read_csv(saved(tmp_path, STAGED)).to_excel(book, sheet_name=year, index=False)
    with pytest.warns(gc.Note, match="only the first sheet"):
        gc.estimate(tmp_path / "log.xlsx")


def test_interactions_read_a_log_as_estimate_does(tmp_path, cli):
    log = saved(tmp_path, "t,branch\n2021-02-01 10:00,7\n2021-02-01 10:05,8\n")
    for gap, edges in ((60, 1), (600, 0)):
        found = cli("interactions", log, "--time-column=t", f"--stage-gap-s={gap}", "--json").json
        assert len(found["edges"]) == edges
    log = saved(tmp_path, "cascade,stage,branch\n1,0,7\n1,1,8\n1,3,9\n")
    assert list(gc.estimators.interaction_graph(log).edges) == [(7, 8)]
    assert "choose one point" in cli("interactions", log, "--point=4").err
