"""Whole commands on one worker, side by side with an earlier commit, with the same results.

    python scripts/against_release.py 40e27c7

The two take turns, and each keeps the least of its times.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd
from benchmark import HEAVY, MATPOWER, PGLIB, TEXAS, round_rates

import gridcascade as gc

ROOT = Path(__file__).resolve().parents[1]
TURNS = 5


def seconds(tree: Path, flags: str, out: Path, compiled: Path) -> float:
    variables = {"PYTHONPATH": str(tree), "NUMBA_CACHE_DIR": str(compiled)}
    line = [sys.executable, "-m", "gridcascade", "run", *flags.split(), "--out", str(out)]
    began = time.perf_counter()
    subprocess.run(line, cwd=tree, env=os.environ | variables, check=True, capture_output=True)
    return time.perf_counter() - began


def side_by_side(then: Path, flags: str, *, compiles: bool = False) -> tuple[float, float]:
    """Then, and now. Unless it `compiles`, the first turn leaves machine code for the others."""
    times: dict[Path, list[float]] = {then: [], ROOT: []}
    with tempfile.TemporaryDirectory() as scratch:
        for turn in range(TURNS):
            outs = [Path(scratch, f"{tree.name}-{turn}") for tree in times]
            for tree, out in zip(times, outs, strict=True):
                compiled = out.with_suffix(".code") if compiles else then.parent / "code"
                times[tree].append(seconds(tree, flags, out, compiled))
        for table in ("cascades", "outages"):
            pd.testing.assert_frame_equal(*(pd.read_parquet(o / table) for o in outs), atol=1e-4)
    return min(times[then]), min(times[ROOT])


def row(name: str, then_s: float, now_s: float, unit: str = "s") -> None:
    print(
        f"| {name} | {then_s:.1f} {unit} | {now_s:.1f} {unit} | {then_s / now_s:.2f}× |", flush=True
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit")
    parser.add_argument("--polish", type=Path, default=ROOT.parent / "shared" / "data")
    arguments = parser.parse_args()
    heavy = " ".join(f"--set={key}" for key in HEAVY.split())
    polish = f"--case={arguments.polish / 'polish2383_dcsimsep.m'} --set=ratings=rate_b"
    commands = {
        "`timed`, Polish, 6,000 at `k=6`": f"{polish} --model=timed --set=k=6 --cascades=6000",
        "heavy, 118 buses, 40,000": f"--case=ieee118 {heavy} --cascades=40000",
        "heavy, 300 buses, 10,000": f"--case=ieee300 {heavy} --cascades=10000",
        "`opa`, 2,383 buses, 1,000": f"--case={PGLIB / 'pglib_opf_case2383wp_k.m'} --cascades=1000",
    }
    with tempfile.TemporaryDirectory() as scratch:
        then, rates = Path(scratch, "then"), Path(scratch, "rates.csv")
        then.mkdir()
        archive = subprocess.check_output(["git", "archive", arguments.commit], cwd=ROOT)
        subprocess.run(["tar", "-x"], input=archive, cwd=then, check=True)
        subprocess.run([sys.executable, "-m", "compileall", "-q", then, ROOT / "gridcascade"])
        print(f"| Command | `{arguments.commit}` | Now | Faster by |\n|---|---|---|---|")
        for name, flags in commands.items():
            row(name, *side_by_side(then, f"{flags} --workers=1"))
        row("the README's run and report, first", *side_by_side(then, "--report", compiles=True))
        row("the same, later", *side_by_side(then, "--report"))

        round_rates(gc.load_grid(TEXAS), buses=False).to_csv(rates, index=False)
        hours = f"--set=profile={MATPOWER / 'scenarios_ACTIVSg2000.m'}"
        texas = f"--case={TEXAS} --model=planning {hours} --workers=1"
        for name, keys in {"an hour": "", "an hour with outages": f"--set=rates={rates}"}.items():
            few, many = (side_by_side(then, f"{texas} {keys} --cascades={n}") for n in (20, 420))
            then_ms, now_ms = (1000 * (b - a) / 400 for a, b in zip(few, many, strict=True))
            row(f"a cascade on Texas, with the secure base for {name}", then_ms, now_ms, "ms")


if __name__ == "__main__":
    main()
