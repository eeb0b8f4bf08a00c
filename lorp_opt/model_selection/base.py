"""The flow of every search over the user's estimator: open the study, race, refit, predict."""

import warnings
from contextlib import closing
from typing import Any

from ..common.errors import LossRankWarning
from ..common.types import Params
from ..explain.progress import Progress, show_progress
from ..fitting.estimator import configured, fit
from ..held_out.table import UserData
from ..old_formats.search_study import converted, plain_job
from ..study.dispatch import deadline_of, join_study
from ..study.options import Options, StudyOwner
from ..study.storage import open_store
from ..study.store import Store
from ..study.workers import off_cluster
from .blend import blended, delegated
from .job import Job
from .running import Runner, total_settings

STUDY_FORMAT = 2
_ATTRIBUTE = "lorp_opt_search"  # the study's user attribute that holds its record
# The rules that a new study is raced by. One that was begun without a rule goes on without it.
_RULES = {"cautious": True, "adaptive": True}
_DATA = ("data", "column_types")
_OTHER_DATA = "other data: X, y, the weights, the groups or the times differ"


class RaceSearch(StudyOwner):
    """A subclass's ``fit`` checks its arguments, makes a :class:`Job` and calls ``_search``."""

    estimator: Any
    verbose: Any
    best_params_: Params
    blend = False  # for pickles from before this parameter

    predict = delegated("predict")
    predict_proba = delegated("predict_proba")
    predict_log_proba = delegated("predict_log_proba")
    decision_function = delegated("decision_function")

    def _search(self, job: Job, table: UserData) -> None:
        """Set the fitted attributes. The winner is refitted on ``table``."""
        with show_progress(self.verbose, str, total_settings(job), "setting") as progress:
            job, stopped = self._race(job, progress)
            notes = self._set_results(job)
            self._refit(job, table, progress)
        if stopped:
            count = len(job.race.scored())
            notes.append(f"The search {stopped}; this is the best of {count} setting(s).")
        for note in notes:
            warnings.warn(note, LossRankWarning, stacklevel=3)

    def _race(self, job: Job, progress: Progress) -> tuple[Job, str | None]:
        """Run the search, and set ``study_``.

        Returns the job, which a stored study may have adapted, and why it was cut short, if it was.
        """
        options = self._study_options()
        with open_store(options.storage, deadline_of(options)) as store:
            job = _join(job, store, options)
            runner = Runner(job, store, options, progress)
            with closing(runner.ledger):
                self.study_ = runner.run()
        return job, runner.stopped

    def _set_results(self, job: Any) -> list[str]:
        """Set ``best_params_`` and the other results, and return what to warn the user of."""
        raise NotImplementedError

    def _refit(self, job: Job, table: UserData, progress: Progress) -> None:
        def refit(values: Params) -> Any:
            estimator = configured(
                self.estimator, job.race.without_stopping(values), job.race.task.seed
            )
            return fit(estimator, table.X, table.y, table.fit_params(estimator))

        progress.final_fit()
        self.__dict__.pop("blend_", None)
        with off_cluster():  # the refit runs in this process, even if a Dask cluster ran the race
            self.best_estimator_ = refit(self.best_params_)
            if self.blend:
                self.blend_ = blended(job.race, self.best_estimator_, refit)


def _join(job: Job, store: Store, options: Options) -> Job:
    """Begin a study, or check that the stored one is this job's. Returns the job to run on it."""
    name = options.name
    record: Params = {"format": STUDY_FORMAT}
    if options.storage is not None:  # nothing can resume a study in memory, so skip the hashing
        record |= job.record() | {"random_state": options.seed}
    stored = join_study(store, name, _ATTRIBUTE, record | _RULES, job.maximize)
    if stored is None:
        return job
    if stored["format"] > STUDY_FORMAT:
        raise ValueError(
            f"The study {name!r} has format {stored['format']}, and this lorp-opt reads up to "
            f"{STUDY_FORMAT}. Upgrade lorp-opt."
        )
    if stored["format"] < STUDY_FORMAT:
        job, record = converted(job, record, store, name)
    elif not stored.get("adaptive"):
        job = plain_job(job)
        record |= job.record()
    job.race.cautious = stored.get("cautious", False)
    for part, own in record.items():
        if stored.get(part) != own:
            was = _OTHER_DATA if part in _DATA else f"{part} {stored.get(part)}, not {own}"
            raise ValueError(
                f"The study {name!r} was run with {was}. Pass the same "
                f"{'data' if part in _DATA else part}, or choose another study name or storage."
            )
    return job
