"""Imports run one way, and the light commands stay light."""

import ast
import inspect
import subprocess
import sys
from pathlib import Path

import pttc_toolkit
from pttc_toolkit import cpf

PACKAGE = Path(pttc_toolkit.__file__).parent
BASE = ["version", "errors", "files", "display", "weights", "datasets"]
APART = ["plots", "pce", "inputs"]  # these know nothing of grids, or of each other
ABOVE = [
    *("grid", "cpf", "formats", "continuation", "studies", "tables", "solving", "reports"),
    *("transfers", "study", "first_study", "template", "assessment", "forecasting"),
    *("comparison", "results", "reproduction", "cli"),
]
ORDER = [*BASE, *APART, *ABOVE]


def imported_parts(path):
    """The parts of the package that a module imports, inside functions too."""
    here = path.relative_to(PACKAGE).parts[:-1]
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.level > len(here):
            yield from [node.module.split(".")[0]] if node.module else (x.name for x in node.names)


def test_imports_run_one_way():
    for path in PACKAGE.rglob("*.py"):
        part = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        if not part.startswith("_"):
            allowed = BASE if part in APART else ORDER[: ORDER.index(part)]
            assert set(imported_parts(path)) <= set(allowed), path


def test_the_solver_is_entered_by_its_door():
    """No other part imports an inner module of cpf, or touches a solver's private arrays."""
    for path in set(PACKAGE.rglob("*.py")) - set((PACKAGE / "cpf").rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom):
                assert "cpf." not in (node.module or ""), path
                names = [x.name for x in node.names] if node.module == "cpf" else []
            elif isinstance(node, ast.Attribute):
                owner = ast.unparse(node.value)
                assert not (owner.endswith("solver") and node.attr.startswith("_")), path
                names = [node.attr] if owner == "cpf" else []
            else:
                continue
            assert not any(inspect.ismodule(getattr(cpf, name)) for name in names), path


def test_the_primitives_load_nothing_of_studies_or_tables():
    script = """if True:
        import sys, pttc_toolkit as pttc
        pttc.SparsePCE, pttc.OrthonormalBasis, pttc.least_angle_regression, pttc.wind_power
        pttc.continuation_power_flow("matpower:case9", dp_mw={5: -30})
        print(*{name.split(".")[1] for name in sys.modules if name.startswith("pttc_toolkit.")})
    """
    run = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, cwd=PACKAGE.parent
    )
    assert {"cpf", "pce"} <= set(run.stdout.split()) <= set(ORDER[: ORDER.index("studies")])


def test_help_loads_no_numerical_library():
    script = "import sys, pttc_toolkit.cli; print({'numpy', 'pandas', 'numba'} & set(sys.modules))"
    run = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, cwd=PACKAGE.parent
    )
    assert run.stdout.strip() == "set()"
