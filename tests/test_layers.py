import ast
from graphlib import TopologicalSorter

from tests.helpers import ROOT

LOWER = "common data hats volumes parameters fitting plugin inputs"
HOST = "held_out ranking search study model explain"
UPPER = "estimators objective model_selection testing cli"
HEIGHTS = {name: place for place, name in enumerate(f"{LOWER} {HOST} {UPPER}".split())}


def test_a_package_imports_only_from_those_below_it():
    """But for ``old_formats``, which serves each layer that has ever stored something."""
    paths = [path for package in HEIGHTS for path in (ROOT / "lorp_opt" / package).glob("*.py")]
    assert len(paths) > 50
    for path in paths:
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level == 2:
                package = (node.module or "").partition(".")[0]
                height = -1 if package == "old_formats" else HEIGHTS.get(package, 99)
                assert height < HEIGHTS[path.parent.name], (path, package)


def test_no_modules_of_a_package_import_each_other():
    for package in HEIGHTS:
        imports = {
            path.stem: {
                node.module
                for node in ast.walk(ast.parse(path.read_text("utf-8")))
                if isinstance(node, ast.ImportFrom) and node.level == 1 and node.module
            }
            for path in (ROOT / "lorp_opt" / package).glob("*.py")
        }
        assert list(TopologicalSorter(imports).static_order())  # which raises on a cycle


def test_the_host_names_no_setting_of_a_loss():
    for package in [*HOST.split(), "estimators"]:
        for path in (ROOT / "lorp_opt" / package).glob("*.py"):
            for word in ("target_scale", "outliers", "ridge"):
                assert f'{word}"' not in path.read_text("utf-8"), (path, word)
