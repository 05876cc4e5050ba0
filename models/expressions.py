"""The formulas of OpenSim's expression-based forces. Only arithmetic is ever evaluated."""

import ast
import math
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from natgait.core.arrays import Array
from natgait.core.errors import InputError

# A longer formula could exhaust Python's parser.
_MAX_CHARACTERS = 2000
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{n: getattr(np, n) for n in "sqrt exp log sin cos tan sinh cosh tanh abs square".split()},  # noqa: SIM905
    **{f"a{name}": getattr(np, f"arc{name}") for name in ("sin", "cos", "tan")},
    "sec": lambda x: 1 / np.cos(x),
    "csc": lambda x: 1 / np.sin(x),
    "cot": lambda x: 1 / np.tan(x),
    "erf": np.vectorize(math.erf),
    "erfc": np.vectorize(math.erfc),
    "step": lambda x: 1.0 * (x >= 0),
    "delta": lambda x: 1.0 * (x == 0),
    "cube": lambda x: x**3,
    "recip": lambda x: 1 / x,
    "min": lambda x, y: np.minimum(x, y),
    "max": lambda x, y: np.maximum(x, y),
}


def evaluate_expression(text: str, variables: Mapping[str, Array]) -> Array:
    """After a semicolon, "name=formula" defines a name that those before it may use."""
    known: dict[str, Any] = dict(variables)
    try:
        with np.errstate(all="ignore"):
            for name, tree in reversed(_parse(text)):
                known[name] = _value(tree, known)
        return np.asarray(known[""] + np.zeros_like(next(iter(variables.values()))))
    except (SyntaxError, ValueError, KeyError, TypeError, RecursionError, OverflowError):
        raise InputError(f"'{text[:60]}' is not a formula of {', '.join(variables)}") from None


@lru_cache(maxsize=256)
def _parse(text: str) -> list[tuple[str, ast.expr]]:
    if len(text) > _MAX_CHARACTERS:
        raise ValueError
    parts = [part.rpartition("=") for part in "".join(text.split()).split(";") if part]
    return [(name, ast.parse(x.replace("^", "**"), mode="eval").body) for name, _, x in parts]


def _value(node: ast.expr, known: Mapping[str, Any]) -> Any:
    match node:
        case ast.Constant(value=int() | float() as number):
            return np.float64(number)
        case ast.Name(id=name):
            return known[name]
        case ast.UnaryOp(op=operator, operand=operand):
            return _OPERATORS[type(operator)](_value(operand, known))
        case ast.BinOp(left=left, op=operator, right=right):
            return _OPERATORS[type(operator)](_value(left, known), _value(right, known))
        case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
            return _FUNCTIONS[name](*(_value(argument, known) for argument in arguments))
    raise ValueError
