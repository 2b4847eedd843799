import ast
import inspect
import re
from functools import cache
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import lamb

ROOT = Path(lamb.__file__).parent
PUBLIC = ("tl", "pl", "get", "io", "datasets")
#: Each floor's rooms. A room may import those after it, and the floors below.
ROOMS = {
    "_adata": ["steps", "checks", "genesets", "store", "input", "docstrings", "presets", "lazy", "messages"],
    "_core": ["search", "usage", "tree", "stats", "model", "arrays"],
    "_blocks": ["run", "bits", "jit"],
}
FLOOR = dict.fromkeys(PUBLIC, 0) | {"_adata": 1, "_core": 2, "_blocks": 3, "settings": 4}
MODULES = {path.relative_to(ROOT).with_suffix("").parts: path for path in ROOT.rglob("*.py")}


@cache
def import_statements(path):
    nodes = ast.walk(ast.parse(path.read_text(encoding="utf-8")))
    return [node for node in nodes if isinstance(node, ast.Import | ast.ImportFrom)]


def imported_names(path):
    for node in import_statements(path):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}".split(".") for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)


def imported_modules(path):
    """Yield the package's own modules that a file imports, also inside functions."""
    for package, *parts in imported_names(path):
        if package == "lamb":
            candidates = (tuple(parts), tuple(parts[:-1]), (*parts, "__init__"), (*parts[:-1], "__init__"))
            yield next(module for module in candidates if module in MODULES)


def modules_of(floor):
    return {module: path for module, path in MODULES.items() if module[0] == floor}


@pytest.mark.parametrize("floor", [*PUBLIC, *ROOMS])
def test_imports_point_down(floor):
    for path in modules_of(floor).values():
        for module in imported_modules(path):
            assert module[0] == floor or FLOOR[module[0]] > FLOOR[floor], (path, module)


@pytest.mark.parametrize("package", PUBLIC)
def test_public_files_leave_the_blocks_to_the_floors_below(package):
    for path in modules_of(package).values():
        assert "_blocks" not in {module[0] for module in imported_modules(path)}, path


def test_the_command_line_calls_only_the_public_api():
    for path in [*modules_of("_cli").values(), MODULES["__main__",]]:
        assert {module[0] for module in imported_modules(path)} <= {"_cli", "__init__"}, path
        for used in re.findall(r"\blamb((?:\.\w+)+)", path.read_text(encoding="utf-8")):
            assert used.startswith(("._cli", ".__version__")) or "._" not in used, (path, used)


def test_only_the_store_opens_a_record():
    """The exceptions read what scanpy and squidpy keep in `uns`: images, regions and colours."""
    others = {"libraries.py", "sections.py", "colours.py"}
    for module, path in MODULES.items():
        # The command line reads and changes a few documented entries, as a user would.
        if module[:2] not in (("_adata", "store"), ("_cli", "record")) and path.name not in others:
            nodes = ast.walk(ast.parse(path.read_text(encoding="utf-8")))
            assert not any(isinstance(node, ast.Attribute) and node.attr == "uns" for node in nodes), path


@pytest.mark.parametrize("floor", ["_core", "_blocks"])
def test_the_mathematics_knows_no_anndata(floor):
    for path in modules_of(floor).values():
        assert not {parts[0] for parts in imported_names(path)} & {"anndata", "scanpy", "pandas"}, path


@pytest.mark.parametrize("floor", ROOMS)
def test_every_module_is_in_a_room_and_imports_only_later_rooms(floor):
    order = [*ROOMS[floor], "__init__"]
    for module, path in modules_of(floor).items():
        assert module[1] in order, path
        for other in imported_modules(path):
            assert other[0] != floor or order.index(other[1]) >= order.index(module[1]), (path, other)


def test_no_import_cycle():
    graph = {module: set(imported_modules(path)) for module, path in MODULES.items()}
    assert len(list(TopologicalSorter(graph).static_order())) == len(MODULES)


@pytest.mark.parametrize("package", PUBLIC)
def test_public_functions_have_keyword_options_and_an_example(package):
    module = getattr(lamb, package)
    for function in (getattr(module, name) for name in module.__all__):
        assert ">>> " in function.__doc__
        for parameter in inspect.signature(function).parameters.values():
            assert parameter.default is parameter.empty or parameter.kind is parameter.KEYWORD_ONLY


@pytest.mark.parametrize("package", ["tl", "pl", "get", "io"])
def test_every_parameter_is_described_once_and_in_order(package):
    module = getattr(lamb, package)
    for function in (getattr(module, name) for name in module.__all__):
        section = inspect.getdoc(function).split("Parameters\n----------\n")[1].split("\nReturns\n")[0]
        described = ", ".join(re.findall(r"^(\w.*)\n    \S", section, re.MULTILINE))
        assert described == ", ".join(inspect.signature(function).parameters), function
