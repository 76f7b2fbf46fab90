"""The pages' templates. Whatever enters them is escaped, so users' text stays text."""

from typing import Any

import jinja2

from gridcascade.report import repeat
from gridcascade.support.numbers import amount, spelt, years_between


def render(template: str, **values: Any) -> bytes:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("gridcascade.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters |= {
        "amount": amount,
        "spelt": spelt,
        "years_between": years_between,
        "flag": repeat.as_flag,
        "sentence": _sentence,
    }
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    return templates.get_template(template).render(**values).encode(errors="replace")


def _sentence(note: str) -> str:
    """A note, which may begin with a name whose case matters."""
    first = note.partition(" ")[0]
    return (
        note[0].upper() + note[1:] if first in ("at", "in", "the", "these", "every") else note
    ) + "."
