"""`--where` keeps exactly the rows that its conditions name."""

import pytest
from helpers import saved

import gridcascade as gc

LOG = """time,branch,kv,Load > 5 MW,cause
2020-01-01 01:00,A,115,yes,a=b
2020-02-01 01:00,B,230,no,>wind
2020-03-01 01:00,C,500,yes,ice
2020-04-20 01:00,D,500,no,ice
2020-05-20 01:00,E,,no,ice
"""


def kept(tmp_path, where):
    graph = gc.estimators.interaction_graph(saved(tmp_path, LOG), time_column="time", where=where)
    return "".join(sorted(graph))


@pytest.mark.parametrize(
    ("where", "branches"),
    [
        ("kv>=230", "BCD"),
        ("kv ≥ 230", "BCD"),
        ("kv>230", "CD"),
        ("kv<=230", "AB"),
        ("kv < 230.5", "AB"),
        ("kv==230", "B"),
        ("kv<>500", "ABE"),
        (["kv>115", "kv<500"], "B"),
        (["kv>=230", "cause!=ice"], "B"),
        ("time>=2020-03-01", "CDE"),
        ("time<=2020-03-01", "ABC"),
        ("time>2020-03-01", "DE"),
        ("time<2020-03-01 00:30", "AB"),
        ("Load > 5 MW=yes", "AC"),
        ("cause=a=b", "A"),
        ("cause=>wind", "B"),
        ({"kv>=": 230}, "BCD"),
        ({"kv>": 230}, "CD"),
        ({"kv": [115, 230]}, "AB"),
    ],
)
def test_a_condition_keeps_the_rows_that_meet_it(tmp_path, where, branches):
    assert kept(tmp_path, where) == branches


def test_a_row_with_nothing_to_compare_is_counted_in_a_note(tmp_path):
    with pytest.warns(gc.Note, match="leaves out 1 row with no 'kv'"):
        kept(tmp_path, "kv>=230")


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ("kv~=230", "is not valid"),
        ("kv*=230", "is not valid"),
        ("kv", "is not valid"),
        ("kv=>230", "no row has kv=>230"),
        ("kv>900", "no row has kv>900"),
        ("kv>high", "cannot compare with 'high'"),
        ("cause>3", "row 2, column 'cause'"),
        ("volts>3", "no column 'volts'"),
    ],
)
def test_a_condition_that_could_be_misread_is_refused(tmp_path, where, message):
    with pytest.raises(gc.InputError, match=message):
        kept(tmp_path, where)
