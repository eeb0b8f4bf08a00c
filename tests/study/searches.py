"""Two small searches, one of each kind, in which a test can act in the middle of a trial."""

import multiprocessing
import warnings
from functools import cache

import optuna
from sklearn.neighbors import KNeighborsRegressor

from lorp_opt import LossRankRegressor, LossRankSearch, LossRankWarning
from lorp_opt.study.storage import open_store
from tests.helpers import Gaussian, sample

X, Y = sample(40)
WIDTHS = [0.1, 0.2, 0.3, 0.5, 0.8, 1.3]
ACTIONS = {}  # what to do when the search first comes to its nth setting
MET = []  # the settings that were fitted

# Its processes start with the imports done.
PROCESSES = multiprocessing.get_context("forkserver")
PROCESSES.set_forkserver_preload([__name__, "psycopg", "optuna.storages._rdb.models"])


def meet(setting):
    if setting not in MET:
        MET.append(setting)
        ACTIONS.pop(len(MET), lambda: None)()


class Family(Gaussian):
    def hat(self, data, params):
        meet(params["width"])
        return super().hat(data, params)


class Neighbours(KNeighborsRegressor):
    def fit(self, X, y):
        meet(self.p)
        return super().fit(X, y)


def regressor(**options):
    return LossRankRegressor(families=[Family(width=WIDTHS)], losses=["quadratic"], **options)


def search(**options):
    return LossRankSearch(Neighbours(3), {"p": [1, 1.5, 2, 3]}, **options)


def run(model, actions=None, y=Y):
    """Fit, and return the warnings as one text."""
    MET.clear()
    ACTIONS.clear()
    ACTIONS.update(actions or {})
    with warnings.catch_warnings(record=True, action="always") as caught:
        model.fit(X, y)
    assert all(each.category in (LossRankWarning, ResourceWarning) for each in caught), caught
    return " ".join(str(each.message) for each in caught)


def summary(trials):
    """What two runs of one search must agree on."""
    return sorted(
        (
            repr(sorted(t.params.items())),
            t.user_attrs.get("rows"),
            t.state.name,
            round(t.value or 0, 6),
        )
        for t in trials
    )


def stored(storage, name="lorp-opt"):
    with open_store(storage) as store:
        return optuna.load_study(study_name=name, storage=store.backend).trials


def saved(storage):
    """What a rerun need not do again: trials, or for the user's estimator its partial results."""
    with open_store(storage) as store:
        study = store.backend.get_study_id_from_name("lorp-opt")
        attributes = store.backend.get_study_system_attrs(study)
    return [each for each in attributes.items() if ":result:" in each[0]] or stored(storage)


@cache
def undisturbed(kind):
    model = kind()
    run(model)
    return summary(model.study_.trials)


def assert_whole(trials, kind):
    """Each trial is there once. One more may have taken a stopped search's leader to all rows."""
    found = summary(trials)
    assert len(set(found)) == len(found)
    assert set(found) >= set(undisturbed(kind))
    assert [each[2] for each in set(found) - set(undisturbed(kind))] in ([], ["COMPLETE"])
