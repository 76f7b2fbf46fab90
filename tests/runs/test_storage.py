import json
import os
import resource
import shutil
import signal
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import psutil
import pytest
from helpers import ROOT, as_matpower, assert_same_tables, small_grid, small_tables

import gridcascade as gc
from gridcascade.runs.storage import store

MODEL, CASCADES = gc.OPA(gamma=1.3, p1=0.5), 2000


FLAGS = ["--model=opa", "--set=gamma=1.3", "--set=p1=0.5", f"--cascades={CASCADES}"]


@pytest.fixture(scope="module")
def undisturbed():
    return gc.simulate("ieee118", MODEL, cascades=CASCADES, workers=1)


def start(folder, *more, **options):
    command = [sys.executable, "-P", "-m", "gridcascade", "run", *FLAGS, "--out", folder, *more]
    # A job in the background ignores Ctrl-C, and so would its children.
    options.setdefault("preexec_fn", lambda: signal.signal(signal.SIGINT, signal.SIG_DFL))
    return subprocess.Popen(
        command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True, **options
    )


def parts(folder):
    return len(list(folder.glob("cascades/part-*")))


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


def test_the_folder_keeps_the_contract(tmp_path):
    run = gc.simulate(
        "ieee118",
        gc.OPA(),
        cascades=50,
        seed=4,
        sweep={"loading": [1, 1.2]},
        out=tmp_path,
        workers=1,
    )
    for name, columns in {
        "cascades": "point cascade loading weight stages lines_out shed_mw demand_mw ended",
        "stages": "point cascade stage lines_out shed_mw islands",
        "outages": "point cascade stage branch cause flow_mw time_s",
    }.items():
        table = pd.read_parquet(tmp_path / name)
        assert set(columns.split()) <= set(table)
        pd.testing.assert_frame_equal(table, getattr(run, name))
    record = json.loads((tmp_path / "run.json").read_text())
    assert (record["format_version"], record["complete"], record["seed"]) == (2, True, 4)
    assert record["points"] == [{"point": 0, "loading": 1}, {"point": 1, "loading": 1.2}]
    assert record["scenario"]["parameters"]["p1"] == 0.15 and "highspy" in record["versions"]
    assert record["grid"]["hash"] == gc.load_grid("ieee118").hash == gc.open_run(tmp_path).grid.hash


def test_a_run_in_format_version_1_opens_and_replays():
    run = gc.open_run(ROOT / "tests" / "runs" / "run_v1")
    assert run.complete and run.points.p.tolist() == [0.05, 0.2]
    assert (len(run.cascades), len(run.stages), len(run.outages)) == (40, 69, 69)
    assert run.expected_shed(1).value == pytest.approx(30.235714)
    assert all(run.replay(number, 1).matches_log for number in range(5))


def test_a_newer_or_damaged_run_gets_a_clear_message(tmp_path):
    folder = shutil.copytree(ROOT / "tests" / "runs" / "run_v1", tmp_path / "run")
    next(folder.glob("stages/*")).write_bytes(b"PAR1")
    with pytest.raises(gc.InputError, match=r"parquet is damaged.*resume=True"):
        len(gc.open_run(folder).stages)
    (folder / "run.json").write_text('{"format_version": 99}')
    with pytest.raises(gc.InputError, match=r"version 99.*upgrade"):
        gc.open_run(folder)


def test_kills_at_several_points_lose_nothing(tmp_path, undisturbed, cli):
    kept = 0
    for stop, workers, more_parts in (
        (signal.SIGKILL, 1, 0),
        (signal.SIGINT, 2, 2),
        (signal.SIGKILL, 1, 1),
    ):
        wanted = parts(tmp_path) + more_parts
        process = start(tmp_path, "--resume", f"--workers={workers}")
        wait_until(lambda n=wanted: (tmp_path / "run.json").exists() and parts(tmp_path) >= n)
        process.send_signal(stop)
        told = process.communicate(timeout=60)[1]
        assert stop == signal.SIGKILL or (
            process.returncode == 130 and "--resume" in told and "Traceback" not in told
        )
        with pytest.warns(gc.Note, match="incomplete"):
            run = gc.open_run(tmp_path)
        assert kept <= (kept := len(run.cascades)) < CASCADES and not run.record["complete"]
        assert len(run.stages) == run.cascades.stages.sum()
    assert kept and "incomplete" in cli("risk", tmp_path).err
    assert cli("run", "--resume", "--out", tmp_path, "--workers=1", "--json").json["complete"]
    assert_same_tables(gc.open_run(tmp_path), undisturbed)


def test_a_second_writer_is_refused_and_a_dead_worker_is_replaced(tmp_path, undisturbed, cli):
    process = start(tmp_path, "--workers=2")
    wait_until(lambda: parts(tmp_path))
    process.send_signal(signal.SIGSTOP)  # So that it cannot finish before the second one tries.
    children = psutil.Process(process.pid).children()
    next(child for child in children if "LokyProcess" in " ".join(child.cmdline())).kill()
    second = cli("run", "--resume", "--out", tmp_path)
    process.send_signal(signal.SIGCONT)
    assert second.code == 2 and "another process is writing" in second.err
    assert process.wait(timeout=120) == 0, process.stderr.read()
    assert_same_tables(gc.open_run(tmp_path), undisturbed)


def test_a_full_disk_keeps_what_was_finished(tmp_path, undisturbed):
    def limit_file_size():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        # Room for the grid and the first part, but not for the larger parts that follow.
        resource.setrlimit(resource.RLIMIT_FSIZE, (26_000, 26_000))

    nothing_compiled = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "code")}
    process = start(tmp_path, "--workers=1", preexec_fn=limit_file_size, env=nothing_compiled)
    told = process.communicate(timeout=120)[1]
    assert process.returncode == 1 and "cannot write" in told and "--resume" in told
    assert 0 < len(pd.read_parquet(tmp_path / "cascades")) < CASCADES
    resumed = gc.simulate("ieee118", MODEL, cascades=CASCADES, out=tmp_path, resume=True, workers=1)
    assert_same_tables(resumed, undisturbed)


@pytest.mark.parametrize("fatal_write", range(3, 11))
def test_a_stop_between_any_two_files_resumes_exactly(tmp_path, monkeypatch, fatal_write):
    model, writes, write = gc.HiddenFailure(p=0.2), iter(range(1, 99)), store.write_whole
    with monkeypatch.context() as patch:
        patch.setattr(store.Store, "tidy", lambda self: None)
        patch.setattr(
            store,
            "write_whole",
            lambda *a: sys.exit() if next(writes) == fatal_write else write(*a),
        )
        with pytest.raises(SystemExit):
            gc.simulate(small_grid(), model, cascades=500, out=tmp_path, workers=1)
    gc.simulate(small_grid(), model, cascades=500, out=tmp_path, resume=True, workers=1)
    plain = gc.simulate(small_grid(), model, cascades=500, workers=1)
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "outages"), plain.outages)


def test_resuming_extends_a_run_and_refuses_another(tmp_path):
    keys = {"sweep": {"p": [0.1, 0.2]}, "importance": True, "workers": 1}
    model, stored = gc.HiddenFailure(pilot_stages=50), keys | {"out": tmp_path, "resume": True}
    gc.simulate(small_grid(), model, cascades=37, **stored)
    longer = gc.simulate(small_grid(), model, cascades=300, **stored)
    assert_same_tables(longer, gc.simulate(small_grid(), model, cascades=300, **keys))
    for grid, other, more, message in (
        ("ieee118", model, {}, "the grid was"),
        (
            small_grid(),
            gc.HiddenFailure(pilot_stages=50, reserve=0.1),
            {},
            "reserve was 0.05 and is now 0.1",
        ),
        (small_grid(), model, {"seed": 1}, "seed was 0"),
        (small_grid(), model, {"cascades": 10}, "cannot shrink"),
    ):
        with pytest.raises(gc.InputError, match=message):
            gc.simulate(grid, other, **{"cascades": 300} | stored | more)
    assert gc.open_run(tmp_path).complete


def test_a_dask_cluster_that_loses_a_worker_gives_the_same_tables(tmp_path, undisturbed):
    from distributed import Client, LocalCluster

    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as cluster,
        Client(cluster) as client,
    ):
        process = start(tmp_path, "--scheduler", cluster.scheduler_address)
        victim = next(iter(client.run(os.getpid).values()))
        wait_until(lambda: parts(tmp_path) >= 1)
        os.kill(victim, signal.SIGKILL)
        assert process.poll() is None
        assert process.wait(timeout=120) == 0, process.stderr.read()
        short = gc.simulate("ieee118", MODEL, cascades=20, client=client)
    assert_same_tables(gc.open_run(tmp_path), undisturbed)
    assert short.cascades.equals(undisturbed.cascades[:20])


def test_names_stay_text_in_csv_and_in_the_terminal(tmp_path, cli):
    (tmp_path / "a.m").write_text(as_matpower(small_tables()))
    (tmp_path / "c.csv").write_text('name,branches\n"=SUM(A1)\x1b[2J[red]",1\n')
    out = tmp_path / "run"
    cli(
        "run",
        "--case",
        tmp_path / "a.m",
        f"--set=contingencies={tmp_path / 'c.csv'}",
        "--cascades=9",
        "--workers=1",
        "--out",
        out,
    )
    told = cli("replay", out, 0).out
    assert "=SUM(A1)\\x1b[2J[red]" in told and "\x1b" not in told
    assert cli("export", out, "--csv", tmp_path / "csv").code == 0
    exported = pd.read_csv(tmp_path / "csv" / "cascades.csv")
    assert exported.event[0].startswith("'=SUM")
    np.testing.assert_allclose(exported.shed_mw, gc.open_run(out).cascades.shed_mw, rtol=1e-14)
    assert "--overwrite" in cli("export", out, "--csv", tmp_path / "csv").err


def test_a_run_that_is_older_than_a_key_resumes_only_at_its_default(tmp_path):
    stored = {"cascades": 10, "out": tmp_path, "resume": True, "workers": 1}
    gc.simulate(small_grid(), gc.OPA(), **stored)
    record = json.loads((tmp_path / "run.json").read_text())
    del record["scenario"]["parameters"]["theta"]
    (tmp_path / "run.json").write_text(json.dumps(record))
    with pytest.raises(gc.InputError, match=r"theta was 0\.0 and is now 0\.5"):
        gc.simulate(small_grid(), gc.OPA(theta=0.5), **stored)
    assert gc.simulate(small_grid(), gc.OPA(), **stored | {"cascades": 20}).finished == 20
