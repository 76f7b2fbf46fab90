"""How a result shows in a notebook."""

from collections.abc import Mapping
from html import escape


def short_table(title: str, rows: Mapping[str, object]) -> str:
    cells = "".join(
        f'<tr><th style="text-align:left">{escape(name)}</th><td>{escape(str(value))}</td></tr>'
        for name, value in rows.items()
    )
    return f"<table><caption><b>{escape(title)}</b></caption>{cells}</table>"
