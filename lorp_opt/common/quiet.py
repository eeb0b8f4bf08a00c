"""Keeping Optuna's log out of a fit."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

_TALKERS = (
    "optuna.study.study",
    "optuna.storages._in_memory",
    "optuna.storages._rdb.storage",
    "optuna.storages.journal._storage",
)


@contextmanager
def quiet_optuna() -> Iterator[None]:
    """Hold back Optuna's notes, and leave its logger as it was."""

    def loud(entry: logging.LogRecord) -> bool:
        return entry.levelno > logging.INFO

    loggers = [logging.getLogger(name) for name in _TALKERS]
    for logger in loggers:
        logger.addFilter(loud)
    try:
        yield
    finally:
        for logger in loggers:
            logger.removeFilter(loud)
