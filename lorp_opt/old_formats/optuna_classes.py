"""Loading the private classes of Optuna that the pickles of the first three releases hold."""

import sys
from typing import Any


def accept_other_optuna_versions() -> None:
    """Let a TPE sampler be unpickled, whether Optuna 4 or 5 pickled it.

    Its settings are a named tuple, whose last field Optuna 5 dropped. ``pickle.load`` offers no
    hook for that, so the tuple's constructor is replaced. This happens only when such a pickle is
    being loaded, and changes only calls that would have raised.
    """
    module = sys.modules.get("optuna.samplers._tpe.parzen_estimator")
    settings: Any = getattr(module, "_ParzenEstimatorParameters", None)
    if not hasattr(settings, "_fields") or settings.__new__.__module__ == __name__:
        return
    strict, count = settings.__new__, len(settings._fields)

    def lenient(cls: type, *values: Any, **named: Any) -> Any:
        return strict(cls, *values, **named) if named else strict(cls, *(*values, None)[:count])

    settings.__new__ = staticmethod(lenient)
