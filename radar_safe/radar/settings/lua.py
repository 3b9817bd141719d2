"""The constants and radar calls in the text of a Lua script. The script is never run."""

import ast
import math
import operator
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

MAX_EXPRESSION = 200  # characters; a longer one is not a plain constant
_NOT_CODE = re.compile(  # comments and strings, in their long and short forms
    r"""(?:--)?\[(=*)\[.*?(?:\]\1\]|\Z)|--[^\n]*|"(?:\\.|[^"\\\n])*"?|'(?:\\.|[^'\\\n])*'?""", re.DOTALL
)
_ASSIGNMENT = re.compile(  # a value is a table, or ends with its line unless the next starts with an operator
    r"(?<![\w.])(?P<name>[A-Za-z_]\w*)(?P<item>\[[^\]\n]{0,40}\])?[ \t]*=(?!=)\s*"
    r"(?=(?P<value>\{[^{}]*\}|(?:[^\n;]|\n(?=\s*[-+*/^%.])){0,2000}))"
)
_BRANCH_OR_CALL = re.compile(
    r"\b(?:else)?if[\s(]*(?P<name>[A-Za-z_]\w*)\s*==\s*(?P<value>[0-9]{1,3})[\s)]*then\b"
    r"|\b(?P<unbinds>for|function)\b"
    r"|\bar1\.(?P<call>\w+)\s*\((?P<arguments>(?:[^()]|\([^()]*\)){0,2000})\)"
)
_OPERATORS = {ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul, ast.Div: operator.truediv}

Arguments = list[float | None]  # None where only running the script would tell


def read_script(text: str) -> tuple[dict[str, Any], dict[str, list[Arguments]]]:
    """The names that have one value throughout, and the arguments of every `ar1` call, by its name."""
    code = _NOT_CODE.sub(lambda match: " " if match[0].startswith("--") else "''", text)
    constants = _constants(code)
    calls: dict[str, list[Arguments]] = {}
    for name, arguments in _calls(code, constants):
        calls.setdefault(name, []).append(arguments)
    return constants, calls


def _constants(code: str) -> dict[str, Any]:
    """A name that is given a second value, or one that is not plain arithmetic, is left out, with all made from it."""
    assignments = list(_ASSIGNMENT.finditer(code))
    first: dict[str, str] = {}
    changing = {match["name"] for match in assignments if match["item"]}
    for match in assignments:
        if first.setdefault(match["name"], match["value"].strip()) != match["value"].strip():
            changing.add(match["name"])
    constants: dict[str, Any] = {}
    for name, expression in first.items():
        if name not in changing and (value := _evaluate(expression, constants)) is not None:
            constants[name] = value
    return constants


def _calls(code: str, constants: dict[str, Any]) -> Iterator[tuple[str, Arguments]]:
    """TI sets each chip's chirps under `if (i == 2) then`, so there `i` is taken to have that value."""
    branch: dict[str, float] = {}
    for match in _BRANCH_OR_CALL.finditer(code):
        if match["call"]:
            values = (_evaluate(argument, branch | constants) for argument in match["arguments"].split(","))
            yield match["call"], [value if isinstance(value, float) else None for value in values]
        elif match["unbinds"]:
            branch = {}
        else:
            branch[match["name"]] = float(match["value"])


def _evaluate(expression: str, names: dict[str, Any]) -> Any:
    """A number, a list of them, or None. Lua writes arithmetic as Python does, so Python's parser builds the tree."""
    text = " ".join(expression.split()).replace("{", "[").replace("}", "]")
    if len(text) <= MAX_EXPRESSION and re.fullmatch(r"[\w\s.,+*/()\[\]-]+", text, re.ASCII):
        text = re.sub(r"(?<![\w.])0+(?=[0-9])", "", text)  # Lua allows leading zeros
        with suppress(SyntaxError, ValueError, LookupError, TypeError, ArithmeticError):
            return _value(ast.parse(text, mode="eval").body, names)
    return None


def _value(node: ast.expr, names: dict[str, Any]) -> Any:
    match node:
        case ast.Constant(value=int() | float() as number):
            return _finite(number)
        case ast.Name(id=name):
            return names[name]
        case ast.List(elts=items):
            return [_finite(_value(item, names)) for item in items]
        case ast.Subscript(value=table, slice=place):
            return dict(enumerate(_value(table, names), 1))[_value(place, names)]
        case ast.UnaryOp(op=ast.USub(), operand=operand):
            return -_value(operand, names)
        case ast.BinOp(left=left, op=op, right=right):
            return _finite(_OPERATORS[type(op)](_value(left, names), _value(right, names)))
    raise ValueError("not a constant")


def _finite(number: Any) -> float:
    if not math.isfinite(number):
        raise ValueError("not finite")
    return float(number)
