"""The pages' templates. Whatever enters them is escaped, so users' text stays text."""

from typing import Any

import jinja2

from gridcascade.report import repeat, words


def render(template: str, **values: Any) -> bytes:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("gridcascade.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters |= {
        "amount": words.amount,
        "flag": repeat.as_flag,
        "sentence": words.sentence,
    }
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    return templates.get_template(template).render(**values).encode(errors="replace")
