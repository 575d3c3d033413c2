import re
from pathlib import Path

import srda_kz

# Each part may import only those in later groups. Every other module is in the last.
LAYERS = [
    {"__main__"},
    {"_cli"},
    {"_benchmark"},
    {"__init__", "_files", "plotting"},
    {"datasets", "_discriminant"},
    {"_solvers"},
    {"_matrices"},
]
KNOW_NO_SOLVERS = {"_files", "datasets", "plotting"}


def depth(part):
    return next((i for i, layer in enumerate(LAYERS) if part in layer), len(LAYERS))


def test_imports_run_one_way():
    root, edges = Path(srda_kz.__file__).parent, set()
    for path in root.rglob("*.py"):
        part = path.relative_to(root).parts[0].removesuffix(".py")
        names = re.findall(r"^ *(?:from|import) srda_kz\.?(\w*)", path.read_text("utf-8"), re.M)
        edges |= {(part, name or "__init__") for name in names if name != part}
    assert ("_solvers", "_matrices") in edges
    for part, used in edges:
        assert depth(used) > depth(part) or depth(used) == len(LAYERS), (part, used)
        assert not (part in KNOW_NO_SOLVERS and used in ("_solvers", "_discriminant")), part
