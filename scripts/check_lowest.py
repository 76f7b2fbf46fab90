"""Run the tests in a new environment that has the lowest version of every dependency.

    python scripts/check_lowest.py [PYTEST ARGUMENTS]

Run it after a change to the versions in pyproject.toml, or a first use of a library's feature.
"""

import subprocess
import sys
import tempfile
import tomllib
import venv
from pathlib import Path

ROOT = Path(__file__).parents[1]


def lowest_versions() -> list[str]:
    """`name>=1.2,<2` as `name==1.2`."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    requirements = project["dependencies"] + project["optional-dependencies"]["cluster"]
    return [requirement.partition(",")[0].replace(">=", "==") for requirement in requirements]


def main() -> int:
    with tempfile.TemporaryDirectory() as folder:
        venv.create(folder, with_pip=True)
        programs = Path(folder) / ("Scripts" if sys.platform == "win32" else "bin")
        install = [programs / "pip", "install", "--quiet", f"{ROOT}[test]", *lowest_versions()]
        subprocess.run(list(map(str, install)), check=True)
        test = [str(programs / "pytest"), "-n", "auto", *sys.argv[1:]]
        return subprocess.run(test, cwd=ROOT).returncode


if __name__ == "__main__":
    sys.exit(main())
