"""Users' formulas, as instructions for the stack machine in ``kernels/formulas.h``.

Python's parser reads the text, and only arithmetic is taken from its tree. Nothing is run.
"""

import ast
import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import accumulate
from typing import TypeAlias

from cuda_filters.sources import enum

OPERATIONS = enum("formulas.h", "Operation")
FUNCTIONS = {"abs": 1, "sqrt": 1, "log": 1, "log10": 1, "exp": 1, "min": 2, "max": 2, "nd": 2}
"""How many values each takes."""
MAX_CHARACTERS, MAX_INSTRUCTIONS = 1000, 1000

Instruction: TypeAlias = tuple[str, str | float]
"""``("name", "nir")``, ``("number", 2.5)``, or another of `OPERATIONS` with 0."""

_OPERATORS = {ast.Add: "add", ast.Sub: "subtract", ast.Mult: "multiply", ast.Div: "divide"}
_LARGEST_MULTIPLIED_POWER = 8


@dataclass(frozen=True)
class Formula:
    instructions: tuple[Instruction, ...]

    @property
    def names(self) -> frozenset[str]:
        """The bands and variables that it reads."""
        return frozenset(str(argument) for operation, argument in self.instructions if operation == "name")

    @property
    def depth(self) -> int:
        """The most values that are on the stack at once."""
        return max(accumulate(_stack_change(operation) for operation, _ in self.instructions))


def _stack_change(operation: str) -> int:
    if operation in ("name", "number"):
        return 1
    return 0 if OPERATIONS.index(operation) < OPERATIONS.index("add") else -1


def parse_formula(text: str, known: Mapping[str, Formula] | None = None) -> Formula:
    """Raises ValueError with what is wrong. The names of `known` formulas stand for those formulas."""
    if len(text) > MAX_CHARACTERS:
        raise ValueError(f"it is longer than {MAX_CHARACTERS:,} characters")
    if "#" in text:
        raise ValueError("# is not allowed in it")
    try:
        # Papers and spreadsheets write a power with ^, and typeset formulas have signs of their own.
        plain = " ".join(text.split()).translate({ord("^"): "**", ord("−"): "-", ord("×"): "*"})
        return Formula(tuple(_instructions(ast.parse(plain, mode="eval").body, known or {})))
    except SyntaxError:
        raise ValueError("it is not a whole formula; check its brackets, and write * for every product") from None
    except (RecursionError, MemoryError, OverflowError):
        raise ValueError("it is too large") from None


def _instructions(node: ast.expr, known: Mapping[str, Formula]) -> list[Instruction]:
    found: list[Instruction]
    match node:
        case ast.Constant(value=int() | float() as number) if not isinstance(number, bool) and abs(number) < 1e30:
            found = [("number", float(number))]
        case ast.Name(id=name):
            found = list(known[name].instructions) if name in known else [("name", name)]
        case ast.UnaryOp(op=ast.UAdd(), operand=operand):
            found = _instructions(operand, known)
        case ast.UnaryOp(op=ast.USub(), operand=operand):
            found = _negated(_instructions(operand, known))
        case ast.BinOp(op=ast.Pow(), left=left, right=right):
            found = _power(_instructions(left, known), _instructions(right, known))
        case ast.BinOp(op=operator, left=left, right=right) if type(operator) in _OPERATORS:
            found = [*_instructions(left, known), *_instructions(right, known), (_OPERATORS[type(operator)], 0)]
        case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
            found = _call(name.lower(), [_instructions(argument, known) for argument in arguments])
        case _:
            raise ValueError(f"{ast.unparse(node)} is not a name, a number, one of + - * / ** or a function")
    if len(found) > MAX_INSTRUCTIONS:
        raise ValueError(f"it takes more than {MAX_INSTRUCTIONS:,} operations")
    return found


def _number(value: list[Instruction]) -> float | None:
    return float(value[0][1]) if len(value) == 1 and value[0][0] == "number" else None


def _negated(value: list[Instruction]) -> list[Instruction]:
    number = _number(value)
    return [*value, ("negate", 0)] if number is None else [("number", -number)]


def _power(base: list[Instruction], exponent: list[Instruction]) -> list[Instruction]:
    number = _number(exponent)
    if number == 0.5:
        return [*base, ("sqrt", 0)]
    if number and number.is_integer():  # a product also serves a base that is negative or 0
        if abs(number) > _LARGEST_MULTIPLIED_POWER:
            raise ValueError(f"a whole power may be at most {_LARGEST_MULTIPLIED_POWER}")
        factor: list[Instruction] = [*base, ("multiply", 0)]
        product = base + factor * (int(abs(number)) - 1)
        return product if number > 0 else [("number", 1), *product, ("divide", 0)]
    return [*base, ("log", 0), *exponent, ("multiply", 0), ("exp", 0)]


def _call(name: str, arguments: list[list[Instruction]]) -> list[Instruction]:
    if name not in FUNCTIONS:
        raise ValueError(f"there is no function {name}; there are {', '.join(FUNCTIONS)}")
    first, *others = arguments or [[]]
    if name in ("min", "max") and others:
        return first + [instruction for other in others for instruction in (*other, (name, 0))]
    if len(arguments) != FUNCTIONS[name]:
        raise ValueError(f"{name} takes {'one value' if FUNCTIONS[name] == 1 else 'two values'}")
    if name == "nd":
        return [*first, *others[0], ("subtract", 0), *first, *others[0], ("add", 0), ("divide", 0)]
    if name == "log10":
        return [*first, ("log", 0), ("number", 1 / math.log(10)), ("multiply", 0)]
    return [*first, (name, 0)]
