import ast
from graphlib import TopologicalSorter

from tests.helpers import ROOT

LOWER = "common data hats volumes parameters fitting plugin inputs"
HOST = "held_out ranking search study model explain"
UPPER = "estimators objective model_selection testing cli"
HEIGHTS = {name: place for place, name in enumerate(f"{LOWER} {HOST} {UPPER}".split())}


def imports(path):
    """The modules of the package that a file imports, as paths."""
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.level:
            target = path.parents[node.level - 1].joinpath(*(node.module or "").split("."))
            named = (target / alias.name for alias in node.names) if target.is_dir() else [target]
            yield from (each.with_suffix(".py") for each in named)


def package_of(path):
    return path.relative_to(ROOT / "lorp_opt").parts[0]


PATHS = [path for package in HEIGHTS for path in (ROOT / "lorp_opt" / package).rglob("*.py")]


def test_a_package_imports_only_from_those_below_it():
    """But for ``old_formats``, which serves each layer that has ever stored something."""
    assert len(PATHS) > 50
    for path in PATHS:
        for package in set(map(package_of, imports(path))) - {"old_formats"}:
            assert HEIGHTS.get(package, 99) <= HEIGHTS[package_of(path)], (path, package)


def test_no_modules_import_each_other():
    graph = {path: set(imports(path)) for path in PATHS}
    assert list(TopologicalSorter(graph).static_order())  # which raises on a cycle


def test_the_host_names_no_setting_of_a_loss():
    for package in [*HOST.split(), "estimators"]:
        for path in (ROOT / "lorp_opt" / package).rglob("*.py"):
            for word in ("target_scale", "outliers", "ridge"):
                assert f'{word}"' not in path.read_text("utf-8"), (path, word)
