"""Arithmetic and comparisons over names. They are parsed and worked out here, and never run as Python.

A value is a table with a row for each point and a column for each element, so that numbers, vectors and whole batches
all go one way. Either side may be 1 long.
"""

import ast
import functools
import re
import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeAlias

import numpy as np

from skerry import checks
from skerry.errors import InputError
from skerry.problems.population import Array

LONGEST, DEEPEST = 10_000, 100  # characters, and levels; a sum counts as one level however long
Values: TypeAlias = Mapping[str, Array]
Formula: TypeAlias = Callable[[Values], Array]

# Names are swapped out before Python's parser sees them, so `yield`, `ac.gain` and `gain [dB]` in backticks all work.
_TOKEN = re.compile(
    r"""(?P<keep>"[^"\n]*"|'[^'\n]*'|(?:\d[\d_]*\.?\d*|\.\d+)(?:[eE][-+]?\d+)?\w*|\b(?:and|or|not)\b)"""
    r"|`(?P<quoted>[^`\n]+)`|(?P<name>[^\W\d]\w*(?:\.\w+)*)"
)
_SIGNS = str.maketrans({"\u2264": "<=", "\u2265": ">=", "\u2212": "-", "\u00d7": "*", "\u00a0": " ", "\n": " "})
_ARITHMETIC = {ast.Add: np.add, ast.Sub: np.subtract, ast.Mult: np.multiply, ast.Div: np.divide, ast.Pow: np.power}
_ARITHMETIC |= {ast.Mod: np.mod}
_RELATIONS = {ast.LtE: "<=", ast.Lt: "<", ast.GtE: ">=", ast.Gt: ">", ast.Eq: "==", ast.NotEq: "!="}
_TESTS = {"<=": np.less_equal, "<": np.less, ">=": np.greater_equal, ">": np.greater}
_TESTS |= {"==": np.equal, "!=": np.not_equal}
_ELEMENTWISE = {"abs": np.abs, "sqrt": np.sqrt, "log": np.log, "exp": np.exp}
_REDUCTIONS = {"min": np.minimum, "max": np.maximum, "sum": np.add}


class Term:
    """A parsed expression, or a part of one. Calling it works it out."""

    def __init__(self, node: ast.expr, spelling: list[str], whole: str) -> None:
        self._node, self._spelling, self._whole = node, spelling, whole
        self.names: list[str] = []  # that it reads, in order
        self.words: list[str] = []  # the text that it compares with
        self.is_condition = isinstance(node, ast.Compare | ast.BoolOp) or _is_not(node)
        self._formula = self._condition(node, 0) if self.is_condition else self._number(node, 0)

    def __call__(self, values: Values) -> Array:
        """Raises ValueError for vectors of unequal length, and TypeError for arithmetic on text."""
        with np.errstate(all="ignore"):
            return self._formula(values)

    @property
    def text(self) -> str:
        return re.sub(r"\b_(\d+)_\b", lambda match: self._spelling[int(match[1])], ast.unparse(self._node))

    def comparisons(self) -> list[tuple["Term", str, "Term"]]:
        """The links of a chain such as `2 <= gap <= 5`. None if it is no chain."""
        if not isinstance(node := self._node, ast.Compare):
            return []
        sides = [self._part(side) for side in (node.left, *node.comparators)]
        return [(sides[place], _RELATIONS[type(op)], sides[place + 1]) for place, op in enumerate(node.ops)]

    def difference(self) -> "tuple[Term, Term] | None":
        """Its two sides, if it is `a - b`."""
        if isinstance(node := self._node, ast.BinOp) and isinstance(node.op, ast.Sub):
            return self._part(node.left), self._part(node.right)
        return None

    def parts(self) -> Iterator[tuple["Term", bool]]:
        """Its calls and its divisors, each with whether it is a divisor."""
        for node in ast.walk(self._node):
            if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Div):
                yield self._part(node.right), True
            elif isinstance(node, ast.Call):
                yield self._part(node), False

    def _part(self, node: ast.expr) -> "Term":
        return Term(node, self._spelling, self._whole)

    def _refuse(self, complaint: str) -> InputError:
        return InputError(f"{shown(self._whole)} {complaint}")

    def _condition(self, node: ast.expr, depth: int) -> Formula:
        """True or false for each point: a comparison of vectors must hold in every element."""
        if depth > DEEPEST:
            raise self._refuse(f"is nested more than {DEEPEST} levels deep; simplify it")
        if isinstance(node, ast.UnaryOp) and _is_not(node):
            inner = self._condition(node.operand, depth + 1)
            return lambda values: ~inner(values)
        if isinstance(node, ast.BoolOp):
            parts = [self._condition(part, depth + 1) for part in node.values]
            join = np.logical_and if isinstance(node.op, ast.And) else np.logical_or
            return lambda values: functools.reduce(join, [part(values) for part in parts])
        if not isinstance(node, ast.Compare) or any(type(op) not in _RELATIONS for op in node.ops):
            raise self._refuse("needs a comparison by <=, >=, <, >, == or != on each side of and, or and not")
        tests = [_TESTS[_RELATIONS[type(op)]] for op in node.ops]
        sides = [self._side(side, depth + 1) for side in (node.left, *node.comparators)]

        def holds(values: Values) -> Array:
            found = [side(values) for side in sides]
            links: list[Any] = [
                test(*found[place : place + 2]).all(axis=1, keepdims=True) for place, test in enumerate(tests)
            ]
            return functools.reduce(np.logical_and, links)

        return holds

    def _side(self, node: ast.expr, depth: int) -> Formula:
        if isinstance(node, ast.Constant) and isinstance(node.value, str):
            self.words.append(node.value)
            text = np.array([[node.value]], dtype=object)
            return lambda _: text
        return self._number(node, depth)

    def _number(self, node: ast.expr, depth: int) -> Formula:
        if depth > DEEPEST:
            raise self._refuse(f"is nested more than {DEEPEST} levels deep; simplify it")
        match node:
            case ast.Constant(value=int() | float() as number) if abs(number) <= np.finfo(float).max:
                constant = np.array([[float(number)]])
                return lambda _: constant
            case ast.Name():
                name = self._name(node)
                self.names += [name] * (name not in self.names)
                return lambda values: values[name]
            case ast.UnaryOp(op=ast.USub() | ast.UAdd()):
                inner, sign = self._number(node.operand, depth + 1), -1.0 if isinstance(node.op, ast.USub) else 1.0
                return lambda values: sign * inner(values)
            case ast.BinOp(op=ast.BitXor()):
                raise self._refuse("has ^; write ** for a power")
            case ast.BinOp() if type(node.op) in _ARITHMETIC:
                return self._chain(node, depth)
            case ast.Subscript(slice=ast.Constant(value=int() as place)):
                vector = self._number(node.value, depth + 1)
                return lambda values: _element(vector(values), place)
            case ast.Subscript(slice=ast.UnaryOp(op=ast.USub(), operand=ast.Constant(value=int() as place))):
                vector = self._number(node.value, depth + 1)
                return lambda values: _element(vector(values), -place)
            case ast.Call(func=ast.Name() as function, args=[_, *_], keywords=[]):
                return self._call(self._name(function), [self._number(part, depth + 1) for part in node.args])
        raise self._refuse(
            "may hold only names, finite numbers, + - * / ** %, brackets, and abs, min, max, sum, sqrt, log and exp. "
            "Put a name that has other signs in `backticks`"
        )

    def _chain(self, node: ast.expr, depth: int) -> Formula:
        """Along the left side without recursion, as a long sum is a deep tree."""
        links: list[tuple[Any, Formula]] = []
        while isinstance(node, ast.BinOp) and type(node.op) in _ARITHMETIC:
            links.append((_ARITHMETIC[type(node.op)], self._number(node.right, depth + 1)))
            node = node.left
        first = self._number(node, depth + 1)

        def total(values: Values) -> Array:
            result = _numeric(first(values))
            for operation, operand in reversed(links):
                result = operation(result, _numeric(operand(values)))
            return result

        return total

    def _call(self, name: str, parts: list[Formula]) -> Formula:
        if name in _ELEMENTWISE and len(parts) == 1:
            return lambda values: _ELEMENTWISE[name](parts[0](values))
        if name in _ELEMENTWISE:
            raise self._refuse(f"gives {name} {len(parts)} arguments, but it takes one")
        if name not in _REDUCTIONS:
            hint = checks.suggestion(name, [*_ELEMENTWISE, *_REDUCTIONS])
            raise self._refuse(
                f"calls {name}, which is no function. {hint} (A name with brackets goes in `backticks`.)"
            )
        if len(parts) == 1:
            return lambda values: _REDUCTIONS[name].reduce(parts[0](values), axis=1, keepdims=True)
        return lambda values: functools.reduce(_REDUCTIONS[name], [part(values) for part in parts])

    def _name(self, node: ast.Name) -> str:
        if not (match := re.fullmatch(r"_(\d+)_", node.id)) or int(match[1]) >= len(self._spelling):
            raise self._refuse(f"has the odd name {node.id!a}; put it in `backticks`")
        return self._spelling[int(match[1])]


@functools.lru_cache(maxsize=4096)
def parsed(text: str) -> Term:
    if len(text) > LONGEST:
        raise InputError(f"{shown(text)} is longer than {LONGEST:,} characters; work it out in the objective")
    spelling: dict[str, int] = {}

    def swapped(match: re.Match[str]) -> str:
        return match["keep"] or f" _{spelling.setdefault(match['quoted'] or match['name'], len(spelling))}_ "

    plain = _TOKEN.sub(swapped, text).translate(_SIGNS).strip()
    try:
        with warnings.catch_warnings(action="ignore"):
            node = ast.parse(plain.replace("#", "?"), mode="eval").body
    except (RecursionError, MemoryError):
        raise InputError(f"{shown(text)} is nested too deeply; simplify it") from None
    except (SyntaxError, ValueError) as error:
        hint = "Write numbers without units, and put a name that has spaces or signs in `backticks`"
        if "nested" in str(error):
            hint = "It is nested too deeply"
        elif re.search(r"(?<![<>=!])=(?!=)", plain):
            hint = "Write <=, >= or =="
        raise InputError(f"{shown(text)} cannot be read as an expression. {hint}") from None
    return Term(node, list(spelling), text)


def shown(text: str) -> str:
    return repr(text if len(text) <= 80 else f"{text[:77]}...")


def _is_not(node: ast.expr) -> bool:
    return isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Not)


def _numeric(table: Array) -> Array:
    if table.dtype.kind == "O":
        raise TypeError("text takes no arithmetic")
    return table


def _element(table: Array, place: int) -> Array:
    if not -table.shape[1] <= place < table.shape[1]:
        raise ValueError(f"there is no element [{place}] among {table.shape[1]}")
    return table[:, [place]]
