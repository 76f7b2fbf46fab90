"""MATLAB source split into statements, so that a case file can be vetted without running it."""

import ast
import math
import operator
import re
from typing import Any, NamedTuple

from gridcascade.errors import InputError
from gridcascade.formats.text import line_of

STRING = r"""(?<![\w)\]}.'])'(?:[^'\n]|'')*'|"[^"\n]*\""""
"""A quote after a name or a bracket is a transposition, and starts no string."""
CONTINUED = "\v"
"""Stands for `...` and its newline, so that lines can still be counted."""

# Each matches strings too, so as to step over them. A leading (?=…) only makes the search fast.
_COMMENT = re.compile(rf"(?=['\"%#.])(?:({STRING})|[%#][^\n]*|(\.\.\.[^\n]*\n))")
"""Group 1 is a string, and group 2 a continuation; anything else is a comment."""
_OUTSIDE = re.compile(rf"{STRING}|[\[\](){{}};,\n]")
_INSIDE = re.compile(rf"(?=['\"\[\](){{}}])(?:{STRING}|[\[\](){{}}])")
"""Outside all brackets, the ends of statements matter. Inside, only further brackets do."""
_CLOSER = {"[": "]", "(": ")", "{": "}"}
_OPERATORS: dict[type, Any] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.USub: operator.neg,
}


class Statement(NamedTuple):
    line: int
    text: str


def count_lines(text: str) -> int:
    return text.count("\n") + text.count(CONTINUED)


def _without_comments(text: str) -> str:
    if "%{" in text or "#{" in text:
        lines = text.split("\n")
        depth = 0
        for number, line in enumerate(lines):
            depth += line.strip() in ("%{", "#{")
            if depth:
                lines[number] = ""
                depth -= line.strip() in ("%}", "#}")
        text = "\n".join(lines)
    return _COMMENT.sub(lambda match: match[1] or (CONTINUED if match[2] else ""), text)


def statements(text: str, source: str) -> list[Statement]:
    """The top-level statements, without comments."""
    code = _without_comments(text.replace(CONTINUED, " ")) + "\n"
    found = []
    opened = list[int]()
    line = 1
    start = 0
    position = 0

    def where(offset: int) -> str:
        return f"{source}, line {line_of(code.replace(CONTINUED, chr(10)), offset)}"

    while match := (_INSIDE if opened else _OUTSIDE).search(code, position):
        token = match[0]
        position = match.end()
        if token in _CLOSER:
            opened.append(match.start())
        elif token in _CLOSER.values():
            if not opened or _CLOSER[code[opened.pop()]] != token:
                raise InputError(f"{where(match.start())}: {token!r} closes nothing; remove it")
        elif token in ";,\n":
            if statement := code[start : match.start()].strip():
                found.append(Statement(line, statement))
            line += count_lines(code[start:position])
            start = position
    if opened:
        raise InputError(
            f"{where(opened[0])}: the {code[opened[0]]!r} opened here is still open at line "
            f"{count_lines(code.rstrip()) + 1}, where the file ends; it looks truncated, "
            "so copy it again"
        )
    return found


def number(text: str) -> float:
    """The value of a numeral, or of simple arithmetic such as `50/3` or `135/sqrt(3)`."""
    try:
        if "_" not in text and len(text) < 100:
            try:
                return float(text)
            except ValueError:
                return _value(ast.parse(text, mode="eval").body)
    except (ValueError, SyntaxError, KeyError, ArithmeticError):
        pass
    raise ValueError(f"{text[:30]!r} is not a number; put one there")


def _value(node: ast.expr) -> float:
    match node:
        case ast.Constant(int(value) | float(value)):
            return float(value)
        case ast.UnaryOp(sign, operand):
            return float(_OPERATORS[type(sign)](_value(operand)))
        case ast.BinOp(left, sign, right):
            return float(_OPERATORS[type(sign)](_value(left), _value(right)))
        case ast.Call(ast.Name("sqrt"), [argument]):
            return math.sqrt(_value(argument))
    raise ValueError(node)
