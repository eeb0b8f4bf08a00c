import pickle
import subprocess
import sys

import pytest

import lorp_opt
from lorp_opt.data.dataset import DEFAULT_MEMORY
from tests.helpers import FIXTURES, OLD_PICKLES


def python(script, *arguments):
    return subprocess.check_output([sys.executable, "-c", script, *arguments], text=True)


@pytest.mark.parametrize("arguments", ["--help", "fit --help", "predict"])
def test_help_and_usage_errors_import_no_numerical_library(arguments):
    script = (
        "import atexit, sys; atexit.register(lambda: print(*sys.modules));"
        "from lorp_opt.cli.main import main; sys.exit = lambda status: None; main()"
    )
    imported = set(python(script, *arguments.split()).splitlines()[-1].split())
    assert "click" in imported
    assert not imported & {"numpy", "pandas", "scipy", "sklearn", "optuna", "matplotlib", "rich"}


@OLD_PICKLES
@pytest.mark.integration
def test_a_bare_import_leads_to_old_pickles_and_to_the_modules():
    script = (
        "import pickle, sys; model = pickle.load(open(sys.argv[1], 'rb')); import lorp_opt;"
        "print(model.n_features_in_, lorp_opt.hats.__name__, lorp_opt.plugin.Rows.__name__,"
        "lorp_opt.plots.plot_fit.__name__)"
    )
    printed = python(script, FIXTURES / "8f02207" / "regressor.pickle")
    assert printed.split() == ["4", "lorp_opt.hats", "Rows", "plot_fit"]


def test_every_public_name_is_found_and_no_other():
    assert all(hasattr(lorp_opt, name) and name in dir(lorp_opt) for name in lorp_opt.__all__)
    assert not hasattr(lorp_opt, "LossRankRegresor")
    assert pickle.loads(pickle.dumps(lorp_opt.Int(1, 3))) == lorp_opt.Int(1, 3)


def test_the_help_states_the_default_memory(run):
    assert f"{DEFAULT_MEMORY / 1e9:g} by default" in " ".join(run("fit", "--help").out.split())
