"""Record what a released commit does: `python tests/released/record.py COMMIT`.

The folder named after the commit must hold `program.py` and its `inputs/`. The commit's own code
then writes `runs/`, `interface.json` and `results/` beside them. Recording fails if the program
leaves out a public function, method, argument or flag that no other release's program holds.
"""

import functools
import inspect
import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

HERE = Path(__file__).resolve().parent


def with_the_code_of(commit):
    """Run this script again, with that commit first on the path."""
    with tempfile.TemporaryDirectory() as tree:
        archive = subprocess.check_output(["git", "archive", commit], cwd=HERE.parents[1])
        subprocess.run(["tar", "-x", "-C", tree], input=archive, check=True)
        environment = os.environ | {"PYTHONPATH": tree, "RELEASED_TREE": tree}
        return subprocess.run([sys.executable, __file__, commit], env=environment).returncode


def watch(name, owner, attribute, used):
    """Add (name, argument) to `used` for each argument that the program itself passes."""
    original = inspect.getattr_static(owner, attribute, None) or getattr(owner, attribute)
    function = original.__func__ if isinstance(original, classmethod) else original

    @functools.wraps(function)
    def watched(*arguments, **keywords):
        if sys._getframe(1).f_code.co_filename.endswith("program.py"):
            given = inspect.signature(function).bind(*arguments, **keywords).arguments
            used.update((name, argument) for argument in given)
        return function(*arguments, **keywords)

    setattr(owner, attribute, watched if function is original else classmethod(watched))


def record(release):
    import harness

    assert harness.gc.__file__.startswith(os.environ["RELEASED_TREE"])
    interface = harness.interface()
    program = harness.program_of(release)
    used = set()
    for name, (owner, attribute) in harness.public_callables().items():
        watch(name, owner, attribute, used)

    for folder in ("runs", "results"):
        shutil.rmtree(release / folder, ignore_errors=True)
    with tempfile.TemporaryDirectory() as scratch, harness.working_in(Path(scratch), release):
        for name, line in program.FIRST_COMMANDS.items():
            harness.command(f"{line} --out runs/{name}")
        shutil.copytree("runs", release / "runs", ignore=shutil.ignore_patterns(".lock"))
    (release / "results").mkdir()
    for name, part in program.PARTS.items():
        with tempfile.TemporaryDirectory() as scratch, harness.working_in(Path(scratch), release):
            results = harness.plain(part())
        write(release / "results" / f"{name}.json", results)
    write(release / "interface.json", interface)

    for other in set(HERE.glob("*/interface.json")) - {release / "interface.json"}:
        used |= arguments_in(json.loads(other.read_text()))
    unused = arguments_in(interface) - used - harness.flags_used
    if unused := sorted(x for x in unused if x[0].rpartition(".")[2] not in program.UNDOCUMENTED):
        sys.exit(f"the program does not use: {unused}")


def arguments_in(interface):
    """Each as (function or command, argument or flag)."""
    return {
        (name, argument)
        for section in ("arguments", "flags")
        for name, arguments in interface[section].items()
        for argument in arguments
    }


def write(path, data):
    """One entry to a line, so that a corrected result shows as one line of a diff."""
    entries = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in data.items())
    path.write_text("{\n" + ",\n".join(entries) + "\n}\n")


if __name__ == "__main__":
    if "RELEASED_TREE" in os.environ:
        record(HERE / sys.argv[1])
    else:
        sys.exit(with_the_code_of(sys.argv[1]))
