import re
import sys

import pytest

import lorp_opt
from lorp_opt import LossRankWarning, PluginError
from lorp_opt.plugin import registry
from tests.helpers import ROOT, Gaussian, fit, sample

pytestmark = pytest.mark.usefixtures("fresh_registry")

GOOD = """
import lorp_opt
from tests.helpers import Gaussian

@lorp_opt.hookimpl
def lorp_regressor_families():
    return [Gaussian()]
"""


@pytest.fixture
def install(tmp_path, monkeypatch):
    def install(source):
        (tmp_path / "extra_plugin.py").write_text(source)
        info = tmp_path / "extra-1.0.dist-info"
        info.mkdir()
        (info / "METADATA").write_text("Name: extra-dist\nVersion: 1.0\n")
        (info / "entry_points.txt").write_text("[lorp_opt]\nextra = extra_plugin\n")
        monkeypatch.syspath_prepend(tmp_path)

    yield install
    sys.modules.pop("extra_plugin", None)


def test_an_entry_point_is_found_with_its_origin(install):
    install(GOOD)
    assert registry.current().entries["family", "gaussian"].origin == "extra-dist 1.0"
    assert "gaussian" in fit(*sample(30), blend=False).results_["family"]


@pytest.mark.parametrize("source", ["import no_such_module", GOOD.replace("[Gaussian()]", "1 / 0")])
def test_a_broken_plugin_is_skipped_with_a_warning(install, source):
    install(source)
    with pytest.warns(LossRankWarning, match="broken plugin 'extra'"):
        assert ("family", "knn") in registry.current().entries


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (GOOD.replace("families", "familys"), "'extra'.*lorp_regressor_familys"),
        (GOOD.replace("Gaussian()", "Gaussian(name='knn')"), "'extra'.*'knn'.*'bundled'"),
    ],
)
def test_a_misspelt_hook_or_a_taken_name_is_an_error(install, source, message):
    install(source)
    with pytest.raises(PluginError, match=message):
        registry.current()


def test_a_plugin_can_be_switched_off(install, monkeypatch):
    install("raise SystemExit")
    monkeypatch.setenv("LORP_OPT_DISABLE", "extra")
    assert ("family", "knn") in registry.current().entries


def test_a_family_can_be_registered_and_removed_in_process():
    name = lorp_opt.register(Gaussian())
    assert fit(*sample(30), families="gaussian").best_family_ == "gaussian"
    lorp_opt.unregister(name)
    with pytest.raises(ValueError, match="Unknown family 'gaussian'"):
        fit(*sample(30), families="gaussian")


def test_a_refused_plugin_leaves_nothing_behind():
    with pytest.raises(PluginError):
        lorp_opt.register(Gaussian(name="knn"), name="mine")
    assert lorp_opt.register(Gaussian(), name="mine") == "mine"


def test_host_and_bundled_families_meet_only_at_the_public_interface():
    for path in (ROOT / "lorp_opt").rglob("*.py"):
        assert "lorp_opt_plugins" not in path.read_text("utf-8"), path
    imported = {
        module
        for path in (ROOT / "plugins" / "lorp_opt_plugins").rglob("*.py")
        for module in re.findall(
            r"^from (lorp_opt\S*) import", path.read_text("utf-8"), re.MULTILINE
        )
    }
    assert imported == {"lorp_opt", "lorp_opt.plugin", "lorp_opt.hats", "lorp_opt.volumes"}
