import doctest
import re
import runpy
import shlex
import shutil

import pytest

import lorp_opt
from lorp_opt.cli.main import main
from lorp_opt.ranking import given_hat as ranking
from tests.helpers import ROOT

pytestmark = [
    pytest.mark.usefixtures("fresh_registry"),
    pytest.mark.filterwarnings("ignore::lorp_opt.LossRankWarning"),
]

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLES = {
    "custom_regressor": r"is about (0\.9|1\.[01])",
    "forest": r"forest wins; R² 0\.[789]",
    "forecast": r"period: 12 months\nerror on the next year: [01]\.\d",
    "groups": r"expected error: [23]\..*\nnew shops: [23]\..*\nknown shops: 0\.[56]",
    "heavy_tails": r"normal noise: quadratic wins\nLaplace noise: (rho_norm|huber) wins",
    "hybrid_search": r"trend: lbfr wins.*\nbumps: knn wins.*\nboth: mixture wins",
    "optuna_study": r"columns: all.*\ntest R²: 0\.[89]",
    "pinball_loss": r"upper tail: pinball wins at level 0\.[13]\n.*pinball wins at level 0\.[79]",
    "principal_components": r"3 components; R² 0\.9",
    "quantiles": r"10 +0\.9 +(29|30)\.\d +3[3-6]\.\d +(4[7-9]|5[0-3])\.",
    "rare_class": r"None: finds [1-4]?\d% of the faults.*\nbalanced: finds [789]\d%",
    "tree_depth": r"best depth: 2",
}


@pytest.mark.parametrize(
    "path", sorted((ROOT / "examples").glob("*.py")), ids=lambda path: path.stem
)
def test_examples(path, capsys):
    runpy.run_path(str(path), run_name="__main__")
    assert re.search(EXAMPLES[path.stem], capsys.readouterr().out)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_code_runs_and_its_links_lead_somewhere(page, tmp_path, monkeypatch):
    """Python blocks share a namespace. Shell lines run if they use the example data."""
    text, names = page.read_text("utf-8"), {"__name__": "__main__"}
    for link in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / link).exists(), link
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    table = tmp_path / "examples" / "concrete.csv"  # a quarter of it shows that the code runs
    table.write_bytes(b"".join(table.read_bytes().splitlines(keepends=True)[::4]))
    monkeypatch.chdir(tmp_path)
    for language, code in re.findall(r"```(python|sh)\n(.*?)```", text, re.DOTALL):
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
            continue
        for line in code.replace("\\\n", "").splitlines():
            if line.startswith("lorp-opt ") and "examples/" in line:
                main(shlex.split(line.partition(" > ")[0], comments=True)[1:])


@pytest.mark.parametrize(
    "base",
    [lorp_opt.RegressorFamily, lorp_opt.AdditiveLoss, lorp_opt.DiscreteLoss, lorp_opt.HatProvider],
)
def test_every_member_of_a_plugin_is_documented(base):
    named = set(re.findall(r"`(\w+)[`(]", (ROOT / "docs" / "plugins.md").read_text("utf-8")))
    assert {member for member in dir(base) if not member.startswith("_")} <= named


def test_docstring_examples():
    results = doctest.testmod(ranking)
    assert results.attempted > results.failed == 0
