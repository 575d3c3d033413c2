import ast
from graphlib import TopologicalSorter
from pathlib import Path

import srda_kz

# Each part may import only those in later groups. Every other module is in the last.
LAYERS = [
    {"__main__"},
    {"_cli"},
    {"onnx"},
    {"__init__", "plotting", "inspection"},
    {"datasets", "_discriminant"},
    {"_kernel"},
    {"_tuning"},
    {"_lda"},
    {"_solvers"},
    {"_matrices"},
]
# These modules and packages handle data and pictures, and import neither solvers nor estimators.
KNOW_NO_SOLVERS = tuple(
    f"srda_kz.{name}"
    for name in (
        *("datasets", "plotting"),
        *("_cli.reading", "_cli.file_data", "_cli.formats", "_cli.tables"),
    )
)
ROOT = Path(srda_kz.__file__).parent
PATHS = {
    ".".join(path.relative_to(ROOT.parent).with_suffix("").parts).removesuffix(".__init__"): path
    for path in ROOT.rglob("*.py")
}


def imports(path):
    """The package's modules that a file imports anywhere: in functions and for typing, too."""
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names if alias.name in PATHS)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            for alias in node.names if node.module in PATHS else ():
                submodule = f"{node.module}.{alias.name}"
                yield submodule if submodule in PATHS else node.module


GRAPH = {module: set(imports(path)) for module, path in PATHS.items()}


def part_of(module):
    return [*module.split("."), "__init__"][1]


def depth(part):
    return next((i for i, layer in enumerate(LAYERS) if part in layer), len(LAYERS))


def test_imports_run_one_way():
    edges = {(part_of(module), part_of(used)) for module in GRAPH for used in GRAPH[module]}
    assert ("_solvers", "_matrices") in edges
    for part, used in edges:
        assert used == part or depth(used) > depth(part) or depth(used) == len(LAYERS), (part, used)


def test_readers_and_displays_know_no_solvers():
    assert set(KNOW_NO_SOLVERS) <= set(GRAPH)
    for module in (module for module in GRAPH if module.startswith(KNOW_NO_SOLVERS)):
        assert not set(map(part_of, GRAPH[module])) & {"_solvers", "_discriminant"}, module


def test_readers_need_nothing_else_of_the_command():
    allowed = (*KNOW_NO_SOLVERS, "srda_kz._cli.messages")
    for module in (module for module in GRAPH if module.startswith(KNOW_NO_SOLVERS)):
        assert all(used.startswith(allowed) for used in GRAPH[module] if part_of(used) == "_cli")


def test_no_modules_import_each_other_in_a_ring():
    order = list(TopologicalSorter(GRAPH).static_order())  # It raises CycleError with the ring.
    assert sorted(order) == sorted(PATHS)
