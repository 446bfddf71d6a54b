"""The package's public names, and the direction of its imports."""

import ast
from pathlib import Path

import pytest

import spa_gen as sg
from spa_gen.declare.families import FAMILIES
from spa_gen.errors import suggestion

PACKAGE = Path(sg.__file__).parent
MAY_IMPORT = {
    "declare": {"tables", "sympy"},
    "derive": {"declare", "sympy"},
    "emit": {"declare", "derive", "sympy", "jinja2"},
    "runtime": set(),
    "tables": {"runtime"},
    "compiler": {"declare", "derive", "emit", "runtime", "sympy"},
    "report": {"declare", "derive", "emit", "runtime", "compiler", "sympy", "jinja2"},
    "cli": {"declare", "runtime", "tables", "compiler", "report", "click"},
    "__init__": {"declare", "runtime", "compiler"},
    "__main__": {"cli"},
}
"""Every other top-level module is shared by all, and may import none of these."""
RESTRICTED = {*MAY_IMPORT, "sympy", "jinja2", "click"}


def imported_by(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import."
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_imports_run_one_way():
    wrong = []
    for path in PACKAGE.rglob("*.py"):
        owner = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        for name in imported_by(path):
            used = name.removeprefix("spa_gen.").partition(".")[0]
            if used in RESTRICTED - {owner} - MAY_IMPORT.get(owner, set()):
                wrong.append(f"{path.relative_to(PACKAGE)} imports {name}")
    assert wrong == []


def test_every_folder_has_its_place():
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} <= MAY_IMPORT.keys()


def test_public_names():
    functions = {"build", "derive", "generate", "load_spec", "parse", "set_backend", "set_workers"}
    errors = {"AccuracyWarning", "MethodError", "ParameterError", "SpecError"}
    assert set(sg.__all__) == functions | errors | FAMILIES.keys()
    assert set(dir(sg)) == {*sg.__all__, "__version__"}
    assert all(callable(getattr(sg, name)) for name in sg.__all__)
    with pytest.raises(AttributeError):
        _ = sg.Poison


def test_errors_are_value_errors():
    errors = (sg.SpecError, sg.ParameterError, sg.MethodError)
    assert all(issubclass(error, ValueError) for error in errors)
    assert issubclass(sg.AccuracyWarning, UserWarning)


def test_suggestions():
    assert suggestion("gama", ["Gamma", "Normal"]) == "Did you mean 'Gamma'?"
    assert suggestion("z", ["Gamma", "Normal"]) == "Choose from: Gamma, Normal."
