import inspect
import re
import runpy
from importlib import import_module

import pytest

from tests.helpers import ROOT

pytestmark = [
    pytest.mark.usefixtures("fresh_registry"),
    pytest.mark.filterwarnings("ignore::lorp_opt.LossRankWarning"),
]

PAGES = [ROOT / "README.md", *sorted([*ROOT.glob("docs/*.md"), *ROOT.glob("docs/tutorials/*.md")])]
MODULES = ["model_selection", "criteria", "plots", "report", "testing", "plugin", "hats", "volumes"]
EXAMPLES = {
    "bagged_trees": r"expected error 0\.2\d; R² 0\.9\d\naccuracy (0\.9[5-9]|1\.00)",
    "custom_regressor": r"is about (0\.9|1\.[01])",
    "forest": r"forest wins; R² 0\.[789]",
    "forecast": r"period: 12 months\nerror on the next year: [01]\.\d",
    "groups": r"expected error: [23]\..*\nnew shops: [23]\..*\nknown shops: 0\.[56]",
    "heavy_tails": r"normal noise: quadratic wins\nLaplace noise: (rho_norm|huber) wins",
    "hybrid_search": r"trend: lbfr wins.*\nbumps: knn wins.*\nboth: mixture wins",
    "kriging": r"R² (0\.9[5-9]|1\.00)",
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
@pytest.mark.integration
def test_examples(path, capsys):
    runpy.run_path(str(path), run_name="__main__")
    assert re.search(EXAMPLES[path.stem], capsys.readouterr().out)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8")):
        assert (page.parent / link).exists(), link


@pytest.mark.parametrize(
    "name", ["lorp_opt", "lorp_opt_plugins", *(f"lorp_opt.{each}" for each in MODULES)]
)
def test_each_public_name_shows_its_source_and_an_example(name):
    module = import_module(name)
    for value in (getattr(module, each) for each in module.__all__):
        if inspect.isfunction(value) or (inspect.isclass(value) and "lorp" in value.__module__):
            assert re.search(rf"(class|def) {value.__name__}\b", inspect.getsource(value))
            assert ">>>" in value.__doc__, value
