"""Imports stand at the top of a file, run downwards, and form no circle."""

import ast
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

import spa_gen as sg

PACKAGE = Path(sg.__file__).parent
MAY_IMPORT = {
    "declare": {"tables", "sympy"},
    "derive": {"declare", "sympy"},
    "emit": {"declare", "derive", "sympy", "jinja2"},
    "runtime": set(),
    "tables": {"runtime"},
    "derivation": {"declare", "derive", "emit", "sympy"},
    "compiler": {"declare", "derive", "emit", "derivation", "runtime", "sympy"},
    "claims": {"compiler", "runtime"},
    "company": {"compiler", "declare", "runtime", "tables"},
    "report": {
        *("tables", "declare", "derive", "emit", "runtime", "compiler", "company"),
        *("sympy", "jinja2"),
    },
    "cli": {"declare", "runtime", "tables", "compiler", "company", "report", "click"},
    "__init__": {"declare", "runtime", "derivation", "compiler", "claims", "company"},
    "__main__": {"cli"},
}
"""Every other top-level module is shared by all, and may import none of these."""
RESTRICTED = {*MAY_IMPORT, "sympy", "jinja2", "click"}
LAYERS = [
    "contract",
    "interface",
    "fitting",
    "programmes",
    "portfolios",
    "modules",
    "distributions",
    "sensitivities",
    "plotting",
    "combining",
    "factors",
    "methods",
    "scenarios",
    "largest",
    "totals",
    "pairs",
    "inversion",
    "parts",
    "backends",
    "numerics",
]
"""The runtime, from the top. A layer imports only from itself and from those after it."""


def parsed(package):
    """Each module's syntax tree, under its dotted name."""
    trees = {}
    for path in sorted(package.rglob("*.py")):
        name = ".".join(path.relative_to(package.parent).with_suffix("").parts)
        trees[name.removesuffix(".__init__")] = ast.parse(path.read_text("utf-8"))
    return trees


def imported_by(tree):
    """The dotted names, wherever the statements stand: in functions and under `if` too."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"`{ast.unparse(node)}` is a relative import."
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def lineage(name):
    """a.b.c gives a, a.b and a.b.c."""
    parts = name.split(".")
    return [".".join(parts[: count + 1]) for count in range(len(parts))]


def needed_by(module, trees):
    """The modules that it names, and the packages that Python runs on the way to them.

    Its own packages have begun to run already, so they count only if it takes a name from them.
    """
    for name in imported_by(trees[module]):
        if path := [each for each in lineage(name) if each in trees]:
            yield from (package for package in path[:-1] if package not in lineage(module))
            yield path[-1]


def circle_in(trees):
    graph = {module: sorted(needed_by(module, trees)) for module in trees}
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        return error.args[1][::-1]
    return []


def imports_in_functions(trees):
    return [
        f"{module}, line {node.lineno}"
        for module, tree in trees.items()
        for function in ast.walk(tree)
        if isinstance(function, ast.FunctionDef | ast.AsyncFunctionDef)
        for node in ast.walk(function)
        if isinstance(node, ast.Import | ast.ImportFrom)
    ]


def upward_imports(trees):
    def depth(name):
        return LAYERS.index(name.split(".")[2])

    return {
        (module, name)
        for module, tree in trees.items()
        if module.startswith("spa_gen.runtime.")
        for name in imported_by(tree)
        if name.startswith("spa_gen.runtime.") and depth(name) < depth(module)
    }


@pytest.fixture(scope="module")
def trees():
    return parsed(PACKAGE)


@pytest.fixture
def made_up(tmp_path):
    def package(files):
        for name, text in ({"__init__.py": ""} | files).items():
            (path := tmp_path / "spa_gen" / name).parent.mkdir(parents=True, exist_ok=True)
            path.write_text(text)
        return parsed(tmp_path / "spa_gen")

    return package


def test_no_imports_form_a_circle(trees):
    assert circle_in(trees) == []


def test_no_function_imports(trees):
    assert imports_in_functions(trees) == []


def test_imports_run_one_way(trees):
    wrong = []
    for module, tree in trees.items():
        owner = f"{module}.__init__".split(".")[1]
        for name in imported_by(tree):
            used = name.removeprefix("spa_gen.").partition(".")[0]
            if used in RESTRICTED - {owner} - MAY_IMPORT.get(owner, set()):
                wrong.append(f"{module} imports {name}")
    assert wrong == []


def test_the_runtimes_layers_import_only_downwards(trees):
    assert upward_imports(trees) == set()


def test_every_folder_has_its_place(trees):
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} <= MAY_IMPORT.keys()
    in_runtime = {name.split(".")[2] for name in trees if name.startswith("spa_gen.runtime.")}
    assert in_runtime == set(LAYERS)


@pytest.mark.parametrize(
    "closing",
    [
        "import spa_gen.a",
        "from spa_gen import a",
        "from spa_gen.a import *",
        "def late():\n    from spa_gen.a import name",
        "if TYPE_CHECKING:\n    from spa_gen.a import Name",
    ],
)
def test_a_made_up_circle_is_found(made_up, closing):
    chain = {"a.py": "import os, spa_gen.b", "b.py": "from spa_gen.c import name", "c.py": ""}
    assert circle_in(made_up(chain)) == []
    circle = circle_in(made_up(chain | {"c.py": closing}))
    assert set(circle) == {"spa_gen.a", "spa_gen.b", "spa_gen.c"}


def test_a_made_up_circle_through_a_package_is_found(made_up):
    files = {"a.py": "import spa_gen.p.b", "p/__init__.py": "import spa_gen.p.b", "p/b.py": ""}
    assert circle_in(made_up(files)) == []
    circle = circle_in(made_up(files | {"p/__init__.py": "import spa_gen.a"}))
    assert set(circle) == {"spa_gen.a", "spa_gen.p"}


def test_a_made_up_import_in_a_method_is_found(made_up):
    source = "import os\nclass A:\n    def late(self):\n        import sys"
    assert imports_in_functions(made_up({"a.py": source})) == ["spa_gen.a, line 4"]


def test_a_made_up_upward_import_is_found(made_up):
    source = "from spa_gen.runtime import methods, numerics, parts"
    found = upward_imports(made_up({"runtime/parts/a.py": source}))
    assert found == {("spa_gen.runtime.parts.a", "spa_gen.runtime.methods")}
