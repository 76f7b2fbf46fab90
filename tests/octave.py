"""MATPOWER itself, run in Octave."""

import shutil
import subprocess

import numpy as np
import pytest
from helpers import package_file
from scipy.io import loadmat

_START = """
addpath(genpath('{root}/lib'), '{root}/data', '{root}/mips/lib', '{root}/mptest/lib');
addpath('{root}/mp-opt-model/lib');
warning('off', 'all'); define_constants;
limited = mpoption('verbose', 0, 'out.all', 0, 'pf.enforce_q_lims', 1);
limited = mpoption(limited, 'exp.use_legacy_core', 1);
results = {{}};
"""


def in_matpower(code, folder):
    """Run Octave code that appends arrays to the cell array `results`, and return those."""
    if not shutil.which("octave-cli"):
        pytest.skip("MATPOWER needs Octave, which is not installed")
    script = _START.format(root=package_file("matpower")) + code
    (folder / "job.m").write_text(f"{script}\nsave('-v7', 'results.mat', 'results');\n")
    done = subprocess.run(["octave-cli", "--norc", "job.m"], cwd=folder, capture_output=True)
    assert (folder / "results.mat").exists(), done.stderr.decode()
    return [np.squeeze(result) for result in loadmat(folder / "results.mat")["results"].ravel()]
