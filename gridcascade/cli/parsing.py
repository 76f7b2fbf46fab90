"""Two things that Typer does not do: help that groups commands, and an option's optional value."""

import inspect
from itertools import groupby
from typing import Any

from typer.core import TyperCommand, TyperGroup

from gridcascade.cli.options import OWN_RUN


class CommandsByTask(TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        """List the commands under their headings, each with its whole first paragraph."""
        width = max(map(len, self.commands))
        by_task = groupby(self.commands.items(), lambda item: vars(item[1])["rich_help_panel"])
        for task, commands in by_task:
            rows = [
                (name.ljust(width), inspect.cleandoc(command.help or "").partition("\n\n")[0])
                for name, command in commands
            ]
            with formatter.section(task):
                formatter.write_dl(rows)


class Command(TyperCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Let a `--report` that takes a path stand alone too, for the run's own page."""
        if any(about.name == "page" for about in self.params):
            args = [
                f"--report={OWN_RUN}" if word == "--report" and following.startswith("-") else word
                for word, following in zip(args, [*args[1:], "-"], strict=False)
            ]
        return super().parse_args(ctx, args)
