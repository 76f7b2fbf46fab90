"""Runs pages of the manual in an empty folder, and writes what they print back into them.

    python scripts/run_manual.py docs/planning.md docs/tutorials/*.md

A block with a title is a file. A `console` block is a command with its output, and a `python` block
has its output in the `text` block after it, if there is one. Pictures go to `docs/images`.
"""

import contextlib
import io
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

IMAGES = Path(__file__).resolve().parents[1] / "docs" / "images"
_BLOCK = re.compile(r'```(\w+)(?: title="(.+?)")?\n(.*?)```', re.DOTALL)


def in_a_shell(words: list[str]) -> str:
    return subprocess.run(words, check=True, stdout=subprocess.PIPE, text=True).stdout


def rerun(page: str, command: Callable[[list[str]], str] = in_a_shell) -> str:
    """The page as it comes out in the current folder."""
    names: dict[str, Any] = {}
    printed = io.StringIO()

    def anew(block: re.Match[str]) -> str:
        language, title, text = block.groups()
        if title:
            Path(title).write_text(text, "utf-8")
        elif language == "python":
            printed.truncate(printed.seek(0))
            with contextlib.redirect_stdout(printed):
                exec(text, names)
        elif language == "text":
            return f"```text\n{printed.getvalue()}```"
        elif language == "console":
            line = text.partition("\n")[0]
            return f"```console\n{line}\n{command(shlex.split(line)[1:])}```"
        return block[0]

    return _BLOCK.sub(anew, page)


if __name__ == "__main__":
    for path in [Path(name).resolve() for name in sys.argv[1:]]:
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            sys.path.insert(0, folder)
            path.write_text(rerun(path.read_text("utf-8")), "utf-8")
            for picture in Path().glob("*.png"):
                shutil.copy(picture, IMAGES)
