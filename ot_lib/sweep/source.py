"""What the Python of a notebook's cells does with the names of its parameters."""

import ast
import re
from collections.abc import Collection, Iterator
from typing import Any

_MAGIC = re.compile(r"(?m)^([ \t]*)[%!].*$")
_FUNCTIONS = (ast.FunctionDef, ast.AsyncFunctionDef, ast.ClassDef)
_SIMPLE = (ast.Assign, ast.AnnAssign, ast.AugAssign, ast.Expr, ast.Import, ast.ImportFrom)
# A line such as ``shape = tuple(shape)`` keeps the value that the table shows.
_CONVERSIONS = {"int", "float", "tuple", "list", "str", "Path", "array", "asarray"}


def parse(source: str) -> list[ast.stmt]:
    """A cell's statements, with ``pass`` in place of its magics."""
    try:
        return ast.parse(source).body
    except SyntaxError:
        return ast.parse(_MAGIC.sub(r"\1pass", source)).body


def assignments(statements: list[ast.stmt]) -> dict[str, ast.expr]:
    """The last expression that is assigned to each name, outside any block."""
    found: dict[str, ast.expr] = {}
    for statement in statements:
        if isinstance(statement, ast.Assign):
            for target in statement.targets:
                found.update(_pairs(target, statement.value))
        elif isinstance(statement, ast.AnnAssign):
            found.update(_pairs(statement.target, statement.value or ast.Constant(None)))
    return found


def _pairs(target: ast.expr, value: ast.expr) -> Iterator[tuple[str, ast.expr]]:
    if isinstance(target, ast.Name):
        yield target.id, value
    elif isinstance(target, ast.Tuple | ast.List):
        parts = value.elts if isinstance(value, ast.Tuple | ast.List) else []
        for index, name in enumerate(target.elts):
            yield from _pairs(name, parts[index] if len(parts) == len(target.elts) else value)


def bound(node: ast.AST) -> Iterator[str]:
    """The global names to which a statement may give a new value."""
    if isinstance(node, _FUNCTIONS):
        yield node.name
        for inner in ast.walk(node):
            if isinstance(inner, ast.Global):
                yield from set(inner.names) & _mentions(node, ast.Store)
    elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
        yield node.id
    elif isinstance(node, ast.alias):
        yield node.asname or node.name.partition(".")[0]
    elif not (isinstance(node, ast.comprehension | ast.Lambda) or _converts(node)):
        for child in ast.iter_child_nodes(node):
            yield from bound(child)


def _converts(node: ast.AST) -> bool:
    match node:
        case ast.Assign([ast.Name(target)], ast.Call(function, [ast.Name(argument)])):
            return target == argument and ast.unparse(function).split(".")[-1] in _CONVERSIONS
    return False


def _mentions(node: ast.AST, use: type[ast.expr_context]) -> set[str]:
    return {n.id for n in ast.walk(node) if isinstance(n, ast.Name) and isinstance(n.ctx, use)}


def tangled(source: str, names: Collection[str]) -> list[str]:
    """The names that one block of the cell both sets and reads, which `pinned` cannot reach."""
    return sorted(
        name
        for statement in parse(source)
        if not isinstance(statement, _SIMPLE + _FUNCTIONS)
        for name in _mentions(statement, ast.Load).intersection(names, bound(statement))
    )


def pinned(source: str, values: dict[str, Any]) -> str:
    """The parameters cell with these values in force from the lines that set them.

    papermill sets them only in the next cell, too late for a line such as ``seed(n)`` in this one.
    """
    statements = parse(source)
    assignment = ast.Assign | ast.AnnAssign
    if all(isinstance(s, assignment) and not _mentions(s, ast.Load) for s in statements):
        return source
    lines = source.encode().split(b"\n")  # the parser's columns count bytes
    for statement in reversed(statements):
        if names := sorted(values.keys() & set(bound(statement))):
            settings = "; ".join(f"{name} = {_code(values[name])}" for name in names).encode()
            row, column = (statement.end_lineno or 1) - 1, statement.end_col_offset
            if isinstance(statement, _SIMPLE):
                lines[row] = lines[row][:column] + b"; " + settings + lines[row][column:]
            else:
                lines.insert(row + 1, settings)
    return b"\n".join(lines).decode()


def _code(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_code, value))}]"
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key!a}: {_code(item)}" for key, item in value.items()) + "}"
    return f"float('{value}')" if repr(value) in ("inf", "-inf", "nan") else ascii(value)
