"""`screen --ac`, `ac-check` and `replay --save-case`, on grids whose AC states are known."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
from helpers import NASTY, ROOT, as_matpower, assessed, saved, tables, with_links
from run_manual import rerun
from two_buses import two_buses, voltage_pu, with_ac_data

import gridcascade as gc
from gridcascade.analyses.ac.sample import queue_of, share_of
from gridcascade.runs.run import reader_of


def screened(case, model=None, **options):
    return gc.screen(gc.load_grid(case), model, ac=True, workers=1, **{"order": 1} | options)


@pytest.mark.parametrize(
    ("case", "verdict"),
    [
        (two_buses(50), "agrees"),
        (two_buses(50, rating=51), "overload"),
        (two_buses(50, rating=49), "agrees"),  # DC has that overload too.
        (two_buses(80), "voltage"),
        (two_buses(150), "collapse"),
        (two_buses(250), "no_base"),
    ],
)
def test_each_verdict_of_a_screen(case, verdict):
    ranked = screened(case)
    assert ranked.attrs["ac_verdicts"][verdict] == 2
    is_harmful = verdict in ("overload", "voltage", "collapse")
    assert ranked.ac_only.sum() == 2 * is_harmful


def test_the_rows_of_a_screen_have_the_closed_forms(tmp_path, cli):
    def first_row(load_mw):
        case = saved(tmp_path, as_matpower(two_buses(load_mw)), "two.m")
        flags = ["--order=1", "--ac", "--workers=1", "--max-shed-mw=0", "--json"]
        return cli("screen", case, *flags).json["ranked"][0]

    sagging, collapsing = first_row(80), first_row(150)
    assert sagging["min_voltage_pu"] == pytest.approx(voltage_pu(80)) and sagging["passes"]
    assert collapsing["collapse_shed_mw"] == pytest.approx(50, abs=0.1)
    assert collapsing["shed_mw"] == 0 and not collapsing["passes"]


def test_a_bus_that_was_outside_its_limits_before_does_not_count():
    case = two_buses(80)
    case["bus"][1, 11:13] = 1.1, 0.99
    with pytest.warns(gc.Note, match="1 bus outside the voltage limits"):
        assert screened(case).attrs["ac_verdicts"]["agrees"] == 2


@pytest.mark.parametrize("in_turn", [False, True])
def test_pairs_that_dc_never_simulates_are_solved(in_turn):
    ranked = screened(two_buses(80, lines=3), order=2, redispatch_between=in_turn)
    assert len(ranked) == (6 if in_turn else 3) and ranked.ac_only.all()
    assert ranked.min_voltage_pu.tolist() == pytest.approx([voltage_pu(80)] * len(ranked))


def test_a_screen_in_ac_keeps_every_row_of_dc():
    plain = gc.screen("rts79", outages="buses", workers=1)
    both = gc.screen("rts79", outages="buses", workers=1, ac=True)
    kept = both[~both.ac_only].set_index("contingency").loc[plain.contingency].reset_index()
    assert kept[list(plain)].astype(str).equals(plain.astype(str))


def with_condenser():
    """Two lines to 120 MW, where a condenser holds 1 pu. One line alone cannot carry that."""
    return with_ac_data(tables([0, 120], [(1, 120, 999), (2, 0, 0)], [(1, 2, 0.5, 999)] * 2))


def verdict_of(case, outage, **keys):
    run = gc.simulate(gc.load_grid(case), gc.Timed(outage=outage, **keys), cascades=1, workers=1)
    (verdict,) = [name for name, x in gc.ac_check(run, workers=1).verdicts.items() if x.value]
    return verdict


def test_a_condenser_supports_the_voltage_until_it_trips():
    assert verdict_of(with_condenser(), [1]) == "agrees"
    assert verdict_of(with_condenser(), [1, "generator 2"]) == "collapse"


def test_the_later_stages_of_a_cascade_are_solved():
    """The loss of line 1 overloads line 2, which trips and leaves line 3 alone."""
    case = two_buses(120, lines=3)
    case["branch"][1, 5] = 50
    run = gc.simulate(gc.load_grid(case), gc.Timed(outage=[1]), cascades=1, workers=1)
    worst = gc.ac_check(run, workers=1).worst.iloc[0]
    assert (worst.ac_verdict, worst.stage, worst.ac_only) == ("collapse", 1, True)
    assert worst.collapse_shed_mw == pytest.approx(20, abs=0.05)


def test_a_capacitor_is_switched_off_at_light_load():
    """Left on, it would raise the voltage to 1.17 pu after the outage."""
    case = two_buses(100, load_mvar=20)
    case["bus"][1, 5] = 33
    assert verdict_of(case, [1], loading=0.1) == "agrees"


RATES = {1: (2.0, 1e-3), 2: (3.0, 1e-3), 3: (1.0, 1e-3)}
PROFILE = {"load": [0.3, 0.3, 0.5, 1.0]}


def radial():
    """At the peak one line collapses, and at half of it sags. Line 3 only cuts off 1 MW."""
    lines = [(1, 2, 0.5, 999), (1, 2, 0.5, 999), (1, 3, 0.01, 999)]
    return gc.load_grid(with_ac_data(tables([0, 160, 1], [(1, 161, 999)], lines)))


@pytest.mark.parametrize("study", ["assess", "importance"])
def test_the_verdicts_of_a_year_have_their_exact_rates(study):
    if study == "assess":
        run = assessed(radial(), rounds=4, rates=RATES, profile=PROFILE, p=0)
    else:
        model = gc.Timed(rates=RATES, profile=PROFILE)
        run = gc.simulate(radial(), model, cascades=2000, importance=True, workers=1)
    found = gc.ac_check(run, cascades=400, workers=1)
    assert found.per_year and 400 <= found.cascades < 410
    for verdict, exact in {"collapse": 5 / 4, "voltage": 5 / 4, "agrees": 5 / 2 + 1}.items():
        estimate = found.verdicts[verdict]
        assert estimate.low < exact < estimate.high and estimate.high - estimate.low < 4, verdict
    assert found.shed_shares["agrees"].value == pytest.approx(1, abs=0.01)


def test_a_sample_of_any_size_is_unbiased_and_its_interval_covers():
    model = gc.OPA(loading=1.1, p0=0.003)
    run = gc.simulate("ieee118", model, cascades=1500, workers=1)
    reader, sheds = reader_of(run), (run.cascades.shed_mw > 50).to_numpy()
    totals, covers = [], []
    for seed in range(200):
        queue = queue_of(reader, reader.point(0), seed)
        is_hit, weight = sheds[queue.cascade[:80]], queue.weights(80)
        share = share_of(is_hit, weight, queue.base_case[:80])
        totals.append(weight @ is_hit)
        covers.append(share.low <= sheds.mean() <= share.high)
    assert np.mean(totals) == pytest.approx(sheds.sum(), abs=3 * np.std(totals) / np.sqrt(200))
    assert np.mean(covers) > 0.9 and queue.weights(1500).tolist() == [1] * 1500


def test_the_command_and_the_page(tmp_path, cli):
    grid = replace(radial(), bus_name=["a", NASTY, "c"])
    gc.simulate(grid, gc.Timed(k=1), cascades=30, workers=1, out=tmp_path)
    found = cli("ac-check", tmp_path, "--workers=1", "--report", "--json").json
    lost = gc.open_run(tmp_path).outages.branch
    assert found["verdicts"]["collapse"]["value"] == pytest.approx((lost < 3).mean())
    assert [row["ac_verdict"] for row in found["worst"]] == ["collapse"] * 2
    page = (tmp_path / "report.html").read_text()
    assert f"AC confirms {(lost == 3).mean():.1%} of the cascades, and 100.0% of DC" in page
    assert "only AC finds harmful</p>" in page and NASTY not in page
    assert "--save-case" in cli("ac-check", tmp_path, "--workers=1").out


def test_a_run_without_ac_data_takes_them_from_its_case(tmp_path, cli):
    case = saved(tmp_path, as_matpower(two_buses(150)), "two.m")
    other = saved(tmp_path, as_matpower(two_buses(140)), "other.m")
    bare = replace(gc.load_grid(case), setpoint_pu=(), resistance_pu=())
    project = [{"project": "a", "change": "add branch", "element": "1-2", "like": "1"}]
    gc.simulate(bare, gc.Timed(k=2, projects=project), cascades=3, workers=1, out=tmp_path / "r")
    assert "--case" in cli("ac-check", tmp_path / "r").err
    assert "other loads" in cli("ac-check", tmp_path / "r", "--case", other).err
    found = cli("ac-check", tmp_path / "r", "--case", case, "--workers=1", "--json").json
    assert found["verdicts"]["collapse"]["value"] == 1


def test_an_earlier_release_s_run_of_a_bundled_grid_needs_no_case(tmp_path):
    folder = shutil.copytree(ROOT / "tests/released/40e27c7/runs/year_rts79", tmp_path / "run")
    assert not len(gc.open_run(folder).grid.setpoint_pu)
    assert gc.ac_check(folder, cascades=5, workers=1).shares["agrees"].value > 0


def split_run(folder=None):
    """The event leaves two islands that a link joins, trips a generator, and darkens bus 5."""
    lines = [(1, 2, 0.5, 999), (3, 4, 0.5, 999), (2, 3, 0.1, 999), (4, 5, 0.1, 999)]
    units = [(1, 80, 999), (3, 60, 999), (4, 7, 999)]
    grid = gc.load_grid(with_ac_data(tables([0, 50, 0, 90, 7], units, lines)))
    grid = replace(with_links(grid, (1, 4, 30, 30)), bus_name=["it's", "a\nb", "%", "", "é"])
    model = gc.Timed(outage=[3, "bus 5", "generator 3"], ramp=1.0)
    return gc.simulate(grid, model, cascades=1, workers=1, out=folder)


def test_a_saved_case_has_the_islands_the_link_and_what_tripped(tmp_path, cli):
    split_run(tmp_path / "run")
    path = tmp_path / "1st stage.m"
    assert cli("replay", tmp_path / "run", 0, "--save-case", path, "--stage=0").code == 0
    grid = gc.load_grid(path)
    assert grid.in_service.tolist() == [True, True, False, False]
    assert grid.unit_in_service[:3].tolist() == [True, True, False] and not grid.bus_in_service[4]
    assert grid.bus_name[:2].tolist() == ["it's", "a b"]
    exact = [1, voltage_pu(50), 1, voltage_pu(60)]
    assert grid.voltage_pu[:4] == pytest.approx(exact)
    assert gc.ac_flow(grid).voltage_pu[:4] == pytest.approx(exact)


def test_saving_the_base_case_a_collapse_and_what_is_refused(tmp_path):
    run = gc.simulate(gc.load_grid(two_buses(150)), gc.Timed(outage=[1]), cascades=1, workers=1)
    base = gc.load_grid(gc.save_case(run, 0, tmp_path / "base.m", stage="base"))
    assert base.voltage_pu[1] == pytest.approx(voltage_pu(150, x=0.25))
    with pytest.warns(gc.Note, match="no AC solution"):
        end = gc.save_case(run, 0, tmp_path / "end.m")
    assert gc.ac_flow(end).collapse_shed_mw == pytest.approx(50, abs=0.1)
    for path, stage, message in ((end, 0, "new file"), (tmp_path / "a.m", 1, "no stage 1")):
        with pytest.raises(gc.InputError, match=message):
            gc.save_case(run, 0, path, stage=stage)


def test_the_tutorial_prints_what_it_shows(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = (ROOT / "docs/tutorials/ac.md").read_text("utf-8")
    assert rerun(page) == page


def test_a_collapse_that_no_shed_ends_takes_the_whole_load():
    """Once its reactor's line is lost, the generator cannot absorb the other line's charging."""
    case = with_ac_data(
        tables([0, 30, 0], [(1, 30, 99)], [(1, 2, 0.1, 99), (1, 3, 0.01, 99)]), most_mvar=10
    )
    case["branch"][0, 4], case["bus"][2, 5] = 0.5, -50
    (row,) = screened(case).query("ac_verdict == 'collapse' and branch_a == 2").itertuples()
    assert row.collapse_shed_mw == 30 and "however much" in row.ac_detail
