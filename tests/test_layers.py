import ast

from tests.helpers import ROOT

LAYERS = "common data hats volumes plugin inputs ranking search study model explain estimators"
HEIGHTS = {name: place for place, name in enumerate([*LAYERS.split(), "tuning", "testing", "cli"])}


def test_a_package_imports_only_from_those_below_it():
    paths = sorted((ROOT / "lorp_opt").glob("*/*.py"))
    assert len(paths) > 50
    for path in paths:
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level == 2:
                package = (node.module or "").partition(".")[0]
                assert HEIGHTS.get(package, 99) < HEIGHTS[path.parent.name], (path, package)


def test_the_host_names_no_setting_of_a_loss():
    for package in LAYERS.split()[6:]:
        for path in (ROOT / "lorp_opt" / package).glob("*.py"):
            for word in ("target_scale", "outliers", "ridge"):
                assert f'{word}"' not in path.read_text("utf-8"), (path, word)
