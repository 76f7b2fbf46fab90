"""`loading=auto`, on grids whose knee and loadability are known exactly."""

import warnings
from dataclasses import replace

import pytest
from helpers import as_matpower, assert_same_tables, saved, tables, to_verify

import gridcascade as gc

AUTO = {"loading": "auto"}
MODEL = gc.OPA(k=1, p1=0)


def parallel_tables(rating_mw, pmax_mw=1e4):
    """Two equal lines feed 100 MW. With one out, the shed is max(100 · loading − rating, 0)."""
    return tables([0, 100], [(1, 100, pmax_mw)], [(1, 2, 0.1, rating_mw)] * 2)


def auto_run(case, model=MODEL, sweep=AUTO, **options):
    """Return the run, its loadings, and its notes about them."""
    with warnings.catch_warnings(record=True, action="always", category=gc.Note) as told:
        run = gc.simulate(case, model, sweep=sweep, workers=1, **{"cascades": 20} | options)
    notes = [str(note.message) for note in told if "loading=auto" in str(note.message)]
    return run, sorted(set(run.summary().loading)), " ".join(notes)


@pytest.mark.parametrize("knee", [0.07, *to_verify(1.0, 23.0)])
def test_the_range_brackets_a_known_knee_and_stays_below_the_loadability(knee):
    lines = [(1, 2, 0.1, 100 * knee)] * 2 + [(1, 3, 0.1, 1)]  # Losing the third sheds nothing.
    run, loadings, notes = auto_run(tables([0, 100, 0], [(1, 100, 1e4)], lines), cascades=50)
    assert len(loadings) == 9 and 0 < loadings[2] <= knee <= loadings[-3]
    assert loadings[-1] <= 2 * knee
    found = gc.estimators.critical_loading(run)
    assert found.value == pytest.approx(knee, rel=0.01) and found.warning is None
    assert float(notes.split("knee near ")[1]) == pytest.approx(knee, rel=0.01)


@pytest.mark.verification
def test_a_load_without_a_generator_does_not_hide_the_knee():
    case = tables([0, 100, 5], [(1, 100, 1e4)], [(1, 2, 0.1, 100)] * 2)
    assert "knee near 1" in auto_run(case)[2]


def test_it_says_when_the_intact_grid_sheds_first():
    _, loadings, notes = auto_run(parallel_tables(500, pmax_mw=150))
    assert "the intact grid starts to shed load at loading 1.5, before cascades" in notes
    assert loadings[1] < 1.5 < loadings[-2]


@pytest.mark.verification
def test_random_loads_lower_the_loadability():
    """The largest of 30 factors U(0, 2) is nearly 2, so some feeder is full from half the load."""
    case = tables([0, *[10] * 30], [(1, 300, 1e4)], [(1, bus, 0.1, 20) for bus in range(2, 32)])
    notes = auto_run(case, replace(MODEL, gamma=2))[2]
    assert 1 <= float(notes.split("at loading ")[1].split(",")[0]) < 1.1


@pytest.mark.verification
def test_a_grid_that_runs_out_of_generation_has_no_knee_of_cascading():
    assert "starts to shed load at loading 1.19" in auto_run("rts79", gc.OPA())[2]


def test_it_says_when_there_is_no_knee():
    radial = tables([0, 100], [(1, 100, 1e5)], [(1, 2, 0.1, 1e5)])
    assert "show no knee" in auto_run(radial)[2]


@pytest.mark.verification
def test_one_range_covers_the_knees_of_another_swept_key():
    _, loadings, notes = auto_run(parallel_tables(100), sweep={"uprate": [1, 1.5], **AUTO})
    assert loadings[1] < 1 and loadings[-2] > 1.5
    assert "with uprate=1.5, a pilot run puts the knee near 1.5" in notes


def test_a_run_resumes_on_its_stored_loadings_without_a_pilot(tmp_path, monkeypatch):
    case, model = parallel_tables(100), replace(MODEL, p1=0.9)
    whole, _, notes = auto_run(case, model, cascades=30, seed=3)
    auto_run(case, model, cascades=10, seed=3, out=tmp_path)
    monkeypatch.delattr("gridcascade.runs.auto_loading.chosen_loadings")
    resumed, *_ = auto_run(case, model, cascades=30, seed=3, out=tmp_path, resume=True)
    assert_same_tables(resumed, whole)
    assert notes in (tmp_path / "run.json").read_text(encoding="utf-8")
    with pytest.raises(gc.InputError, match="another out="):
        auto_run(case, model, out=tmp_path)


def test_a_run_without_a_sweep_cannot_be_resumed_with_auto(tmp_path):
    gc.simulate(parallel_tables(100), MODEL, cascades=2, workers=1, out=tmp_path)
    with pytest.raises(gc.InputError, match="did not sweep the loading"):
        auto_run(parallel_tables(100), out=tmp_path, resume=True)


@pytest.mark.parametrize(
    ("text", "flags"),
    [
        ("", ["--sweep", "loading=auto"]),
        ('loading = "auto"', []),
        pytest.param("", ["--loading", "auto"], marks=pytest.mark.verification),
        pytest.param('[sweep]\nloading = ["auto"]', [], marks=pytest.mark.verification),
    ],
)
def test_flags_and_scenario_files_take_auto(text, flags, tmp_path, cli):
    saved(tmp_path, as_matpower(parallel_tables(100)), "two.m")
    file = saved(tmp_path, f'case = "two.m"\nk = 1\np1 = 0\n{text}\n', "auto.toml")
    done = cli(
        "run", file, *flags, "--cascades=2", "--workers=1", "--json", "--out", tmp_path / "a"
    )
    assert len(done.json["points"]) == 9 and "a pilot run puts the knee near 1" in done.err


def test_other_commands_and_keys_refuse_auto(cli):
    with pytest.raises(gc.InputError, match="only loading can be auto"):
        gc.simulate("ieee118", MODEL, sweep={"p1": "auto"})
    refused = cli("enumerate", "--at=100", "--sweep", "loading=auto")
    assert refused.code == 2 and "give numbers in place of loading=auto" in refused.err


@pytest.mark.parametrize("case", to_verify("ieee118", "wscc179"))
@pytest.mark.parametrize("model", [gc.OPA(), gc.SASE()], ids=["opa", "sase"])
def test_the_knee_of_a_bundled_grid_is_clear_and_inside_the_range(case, model):
    run, loadings, _ = auto_run(case, model, cascades=500)
    assert gc.estimators.critical_loading(run).warning is None
    assert gc.least_shed(case, loading=loadings[-1], ratings=model.ratings).shed_mw == 0
