"""The rules of the contributors' page, held against the source."""

import ast
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]
KINDS = {"ClassicalProblem", "QuantumProblem", "Tensors", "Matrices"}


def lint_imports(folder):
    code = "from importlinter.cli import lint_imports_command as main; main(['--no-cache'])"
    return subprocess.run([sys.executable, "-c", code], cwd=folder, capture_output=True, text=True)


def test_imports_go_one_way():
    report = lint_imports(ROOT)
    assert report.returncode == 0, report.stdout + report.stderr


def test_a_method_that_borrows_from_another_is_noticed(tmp_path):
    shutil.copy(ROOT / "pyproject.toml", tmp_path)
    library = shutil.copytree(ROOT / "ot_lib", tmp_path / "ot_lib")
    with open(library / "solvers" / "short_step.py", "a") as source:
        source.write("from .optimum.primal_dual import follow_path\n")
    report = lint_imports(tmp_path)
    assert report.returncode == 1 and "short_step" in report.stdout


def asks_the_kind(node):
    if isinstance(node, ast.Call) and ast.unparse(node.func) == "isinstance":
        return len(KINDS & set(ast.unparse(node.args[1]).split())) == 1
    if isinstance(node, ast.alias):  # a dispatch on the class is the same question
        return node.name.startswith("singledispatch")
    return isinstance(node, ast.Attribute) and node.attr == "commutative"


def test_a_call_asks_once_whether_its_problem_is_classical():
    asking = [
        path.relative_to(ROOT / "ot_lib").as_posix()
        for path in sorted((ROOT / "ot_lib").rglob("*.py"))
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if asks_the_kind(node) and path.parent.name != "checks"  # they may not use the geometry
    ]
    assert asking == [
        "_gradients.py",
        "_proofs/__init__.py",
        "paper/bounds.py",  # the paper prints its entropic bound for each kind
        "solvers/routes.py",
        "solvers/short_step.py",  # it may not import the routes, which lead to the fast solver
    ]
