"""The slow checks, mostly statistical, which the usual tests leave out. CI runs them last.

python scripts/verify.py [PYTEST ARGUMENTS]
"""

import sys
from pathlib import Path

import pytest

if __name__ == "__main__":
    tests = Path(__file__).parents[1] / "tests"
    sys.exit(pytest.main([str(tests), "-m", "verification", "-n", "auto", *sys.argv[1:]]))
