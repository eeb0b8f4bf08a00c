import ast
import inspect
import subprocess
import sys

import pytest
from sklearn import model_selection as theirs

from lorp_opt import model_selection as ours

OURS = {"GridSearchCV", "OptunaSearchCV", "RandomizedSearchCV", "cross_val_score"}
HALVING = {"HalvingGridSearchCV", "HalvingRandomSearchCV"}


def test_every_other_public_name_is_scikit_learns_own():
    starred = {}
    exec("from lorp_opt.model_selection import *", starred)
    for name in set(theirs.__all__) - OURS - HALVING:
        assert starred[name] is getattr(ours, name) is getattr(theirs, name)
    assert all(starred[name].__module__.startswith("lorp_opt") for name in OURS)
    assert set(ours.__all__) <= dict(inspect.getmembers(ours)).keys()


def test_a_name_that_a_later_scikit_learn_adds_is_offered(monkeypatch):
    monkeypatch.setattr(theirs, "NewSplit", object, raising=False)
    monkeypatch.setattr(theirs, "__all__", [*theirs.__all__, "NewSplit"])
    assert ours.NewSplit is object
    assert "NewSplit" in dir(ours)


def test_other_names_are_refused():
    for name in ("KFolds", "_split", "typing"):
        with pytest.raises(AttributeError, match=r"lorp_opt\.model_selection"):
            getattr(ours, name)


def test_type_checkers_are_told_every_name():
    tree = ast.parse(inspect.getsource(ours))
    imports, listed = next(node for node in tree.body if isinstance(node, ast.If)).body
    imported = {alias.name for alias in imports.names}
    assert imported | OURS == set(ast.literal_eval(listed.value)) >= {*ours.__all__, *HALVING}


@pytest.mark.integration
def test_the_halving_searches_come_once_they_are_enabled():
    program = """if True:
        import pytest
        from lorp_opt.model_selection import *
        assert "HalvingGridSearchCV" not in dir()
        with pytest.raises(ImportError, match="enable_halving_search_cv"):
            from lorp_opt.model_selection import HalvingGridSearchCV
        from sklearn.experimental import enable_halving_search_cv
        from lorp_opt.model_selection import *
        assert HalvingGridSearchCV is enable_halving_search_cv.HalvingGridSearchCV
    """
    subprocess.run([sys.executable, "-c", program], check=True)
