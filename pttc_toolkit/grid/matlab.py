"""Reading the numbers of a MATPOWER ``.m`` file without executing it.

Besides matrices, the case files hold arithmetic and unit conversions. The small language
below covers them. Any other statement is refused, because skipping it could change the grid.
"""

import ast
import operator
import re
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ..errors import InputError

# The values that MATPOWER's idx_* functions return, in order.
_INDICES = {
    "idx_bus": [1, 2, 3, 4, *range(1, 18)],
    "idx_brch": [*range(1, 12), *range(14, 20), 12, 13, 20, 21],
    "idx_gen": [*range(1, 11), 22, 23, 24, 25, *range(11, 22)],
}
_CONSTANT_NAMES = {
    "idx_bus": "PQ PV REF NONE BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN",
    "idx_brch": "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS",
    "idx_gen": "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN",
}
_FUNCTIONS = {"sqrt": np.sqrt, "sin": np.sin, "cos": np.cos, "tan": np.tan, "acos": np.arccos}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_READ = ("baseMVA", "bus", "gen", "branch", "dcline")
_TOKEN = re.compile(r"""(?<![\w.)\]}])'[^'\n]*'|"[^"\n]*"|[%#][^\n]*|\.\.\.[^\n]*\n|[][(){};,\n]""")


def _without_block_comments(text: str) -> str:
    lines, depth = text.split("\n"), 0
    for k, line in enumerate(lines):
        depth += line.strip() in ("%{", "#{")
        if depth:
            lines[k], depth = "", depth - (line.strip() in ("%}", "#}"))
    return "\n".join(lines)


def _statements(text: str) -> Iterator[tuple[int, str]]:
    """Each statement without its comments, and the line on which it starts."""
    text = _without_block_comments(text) + "\n"
    parts: list[str] = []
    depth, line, first_line, position = 0, 1, 1, 0
    for match in _TOKEN.finditer(text):
        token = match[0]
        parts.append(text[position : match.start()])
        position = match.end()
        line += token.endswith("\n")
        depth += (token in "[({") - (token in "])}")
        if token in ";,\n" and depth <= 0:
            if statement := "".join(parts).strip():
                yield first_line, statement
            parts, first_line = [], line
        elif token[0] not in "%#":
            parts.append(" " if token[0] == "." else token)
    if depth > 0:
        raise InputError(f"line {first_line}: a bracket is never closed.")


class _Interpreter:
    def __init__(self) -> None:
        self.struct = "mpc"
        self.fields: dict[str, Any] = {}
        self.names: dict[str, Any] = {"Inf": np.inf, "inf": np.inf, "NaN": np.nan, "pi": np.pi}

    def value(self, expression: str) -> Any:
        python = re.sub(r"\.([*/^])", r"\1", expression).replace("^", "**").replace(":", "...")
        python = re.sub(r"\[([\w\s,]*)\]", lambda m: f"[{','.join(_words(m[1]))}]", python)
        if len(python) > 1000:
            raise ValueError(expression)
        return self._evaluate(ast.parse(python.strip(), mode="eval").body)

    def _evaluate(self, node: ast.AST) -> Any:
        match node:
            case ast.Constant(value=int() | float() as number):
                return np.float64(number)
            case ast.Name(id=name):
                return self.names[name]
            case ast.List(elts=items):
                return np.array([float(self._evaluate(item)) for item in items])
            case ast.UnaryOp(op=op, operand=operand):
                return _OPERATORS[type(op)](self._evaluate(operand))
            case ast.BinOp(op=ast.Pow(), right=right) if "**" in ast.unparse(right):
                raise ValueError(node)  # MATLAB and Python group chained powers differently
            case ast.BinOp(left=left, op=op, right=right):
                return _OPERATORS[type(op)](self._evaluate(left), self._evaluate(right))
            case ast.Attribute(value=ast.Name(id=self.struct), attr=name):
                return np.copy(self.fields[name])
            case ast.Call(func=ast.Name(id=name), args=[argument]):
                return _FUNCTIONS[name](self._evaluate(argument))
            case ast.Call(func=ast.Attribute(value=ast.Name(id=self.struct), attr=name)):
                part = self.fields[name][self._cells(name, node.args)]
                return part[0, 0] if part.size == 1 else part
        raise ValueError(node)

    def _cells(self, name: str, subscripts: list[ast.expr]) -> tuple[np.ndarray, ...]:
        indices = []
        for size, node in zip(self.fields[name].shape, subscripts, strict=True):
            if isinstance(node, ast.Constant) and node.value is ...:
                indices.append(np.arange(size))
                continue
            index = np.atleast_1d(self._evaluate(node))
            if not np.isin(index, np.arange(1, size + 1)).all():
                raise ValueError(node)
            indices.append(index.astype(int) - 1)
        return np.ix_(*indices)

    def matrix(self, name: str, body: str) -> np.ndarray:
        rows = [cells for row in re.split(r"[;\n]", body) if (cells := _words(row))]
        values = []
        for number, cells in enumerate(rows, start=1):
            place = f"{self.struct}.{name}, row {number}"
            if len(cells) != len(rows[0]):
                raise InputError(f"{place} has {len(cells)} values, and row 1 has {len(rows[0])}.")
            try:
                values.append([float(cell) for cell in cells])
            except ValueError:
                try:
                    values.append([float(self.value(cell)) for cell in cells])
                except _UNREADABLE:
                    raise InputError(f"{place} holds something that is not a number.") from None
        return np.array(values).reshape(len(rows), len(rows[0]) if rows else 0)

    def run(self, statement: str) -> None:
        target, _, expression = (part.strip() for part in statement.partition("="))
        field = re.fullmatch(rf"{self.struct}\.(\w+)(.*)", target, re.S)
        if header := re.match(r"function\s+(\w+)\s*=", statement):
            self.struct = header[1]
        elif statement == "define_constants":
            for function, names in _CONSTANT_NAMES.items():
                self.names.update(zip(names.split(), _INDICES[function], strict=False))
        elif expression in _INDICES:
            self.names.update(zip(_words(target.strip("[]")), _INDICES[expression], strict=False))
        elif field and field[1] == "bus_name":
            self.fields["bus_name"] = re.findall(r"'((?:[^'\n]|'')*)'", expression)
        elif field and field[1] == "gen_name":
            self.fields["gen_name"] = re.findall(r"[{;\n]\s*'([^'\n]*)'", expression)
        elif field and field[1] not in _READ:
            self.fields[field[1]] = None
        elif field and field[2].strip():
            place = re.sub(r"\[([\w\s,]*)\]", lambda m: f"[{','.join(_words(m[1]))}]", field[2])
            call = ast.parse("f" + place.replace(":", "..."), mode="eval").body
            if not isinstance(call, ast.Call):
                raise ValueError(statement)
            self.fields[field[1]][self._cells(field[1], call.args)] = self.value(expression)
        elif field and re.fullmatch(r"\[[^][]*\]", expression):
            self.fields[field[1]] = self.matrix(field[1], expression[1:-1])
        elif field:
            self.fields[field[1]] = self.value(expression)
        elif target.isidentifier() and expression and target != self.struct:
            self.names[target] = self.value(expression)
        else:
            raise ValueError(statement)


_UNREADABLE = (
    ValueError, KeyError, SyntaxError, TypeError, IndexError, OverflowError, RecursionError,
    AttributeError,
)  # fmt: skip


def _words(text: str) -> list[str]:
    return text.replace(",", " ").split()


def read_fields(text: str) -> dict[str, Any]:
    """The fields of the case's struct. Those that a power flow does not use are None."""
    interpreter = _Interpreter()
    branches: list[bool] = []  # whether each open ``if`` is taken
    for line, statement in _statements(text):
        try:
            with np.errstate(all="ignore"), warnings.catch_warnings():
                warnings.simplefilter("ignore", SyntaxWarning)
                if condition := re.match(r"if\b(.*)", statement, re.S):
                    branches.append(all(branches) and bool(interpreter.value(condition[1])))
                elif statement == "else":
                    branches[-1] = not branches[-1]
                elif statement in ("end", "endif", "endfunction"):
                    del branches[-1:]
                elif re.match(r"(elseif|for|while|switch|try)\b", statement):
                    raise ValueError(statement)
                elif statement == "return" and all(branches):
                    break
                elif re.match(r"function\b", statement) and interpreter.fields:
                    break  # a second function runs only if the first calls it, which is refused
                elif all(branches):
                    interpreter.run(statement)
        except InputError as error:
            raise InputError(f"line {line}: {error}") from None
        except _UNREADABLE:
            raise InputError(
                f"line {line}: cannot apply '{' '.join(statement[:70].split())}'. The file is "
                "read, never executed; run it in MATPOWER and store the result with savecase."
            ) from None
    return interpreter.fields
