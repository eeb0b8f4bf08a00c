"""What every estimator that keeps a study shares: its options, and a password kept out of sight."""

from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import optuna
from sklearn.base import BaseEstimator
from sklearn.utils import check_random_state

from ..common.public import PublicName
from ..common.types import Params
from .passwords import DiscreetUrl, Withheld, is_url, redact
from .stored_study import without_optuna

DEFAULT_STUDY = "lorp-opt"


@dataclass(frozen=True)
class Options:
    families: Any = None
    losses: Any = None
    n_trials: int | None = None
    timeout: float | None = None
    storage: Any = None
    study_name: str | None = None
    n_jobs: int | None = None
    seed: int = 0
    suit_y: bool = True

    @property
    def name(self) -> str:
        return self.study_name or DEFAULT_STUDY


def seed_of(random_state: Any) -> int:
    """None is 0, so that a result can be repeated."""
    seed = random_state or 0
    if not isinstance(seed, Integral):
        seed = check_random_state(seed).randint(2**31)
    return int(seed) % 2**32


def check_positive(name: str, value: Any, kind: type) -> None:
    if not (isinstance(value, kind) and float(value) > 0):  # type: ignore[arg-type]
        noun = "whole number" if kind is Integral else "number"
        raise ValueError(f"{name} must be a {noun} above 0, not {value!r}.")


class StudyOwner(PublicName, BaseEstimator):
    """An estimator with these parameters, and with a ``study_`` once it is fitted."""

    n_trials: int | None = None
    timeout: float | None = None
    storage: Any = None
    study_name: str | None = None
    n_jobs: int | None = None
    random_state: Any = None

    def _study_options(self) -> Options:
        for name, kind in (("n_trials", Integral), ("timeout", Real)):
            if (value := getattr(self, name)) is not None:
                check_positive(name, value, kind)
        if self.n_jobs is not None and not (isinstance(self.n_jobs, Integral) and self.n_jobs):
            raise ValueError(f"n_jobs must be a whole number other than 0, not {self.n_jobs!r}.")
        if self.study_name is not None and self.storage is None:
            raise ValueError("study_name can have no effect without storage. Give storage too.")
        return Options(
            n_trials=self.n_trials,
            timeout=self.timeout,
            storage=self.storage,
            study_name=self.study_name,
            n_jobs=self.n_jobs,
            seed=self._seed(),
        )

    def _seed(self) -> int:
        return seed_of(self.random_state)

    def get_params(self, deep: bool = True) -> Params:
        """The parameters. Every representation is built from these, in a pipeline too."""
        params = super().get_params(deep)
        if is_url(url := params.get("storage")) and not isinstance(url, DiscreetUrl):
            params["storage"] = DiscreetUrl(url)
        return params

    def __getstate__(self) -> Params:
        """With Optuna's objects as plain data, and no password but on its way to a local worker."""
        state, storage = dict(super().__getstate__()), self.storage
        fitted = state.get("study_") is not None
        url = storage.url if isinstance(storage, optuna.storages.RDBStorage) else storage
        if fitted and isinstance(storage, optuna.storages.BaseStorage):
            state["storage"] = None
        elif is_url(url) and (hidden := redact(str(url), url)) != url:
            state["storage"] = hidden if fitted else Withheld(storage, hidden)
        wrapped: dict[int, Withheld] = {}  # by identity, as ``study`` and ``study_`` may be one
        for name, value in state.items():
            if isinstance(value, optuna.Study) and not fitted:
                continue  # a fit is yet to use its sampler and its storage
            if (stand_in := without_optuna(value)) is not value:
                state[name] = wrapped.setdefault(id(value), Withheld(value, stand_in))
        return state

    def __setstate__(self, state: Params) -> None:
        # Only copy.copy hands over the state with its wrappers still on.
        super().__setstate__(
            {k: v.value if isinstance(v, Withheld) else v for k, v in state.items()}
        )
