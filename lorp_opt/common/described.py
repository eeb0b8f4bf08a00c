"""Any value as text, for what a study remembers."""

import re
from collections.abc import Mapping
from typing import Any

import joblib
import numpy as np


def described(value: Any) -> str:
    """A text that is the same in every process, and that differs where the values do."""
    if hasattr(value, "get_params") and not isinstance(value, type):
        return f"{type(value).__qualname__}({described(value.get_params(deep=False))})"
    if isinstance(value, Mapping):
        return ", ".join(sorted(f"{name}={described(each)}" for name, each in value.items()))
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(described, value))}]"
    if isinstance(value, set | frozenset):
        return f"{{{', '.join(sorted(map(described, value)))}}}"
    if hasattr(value, "ppf") and hasattr(value, "dist"):  # one of SciPy's distributions
        return f"{value.dist.name}({described([value.args, value.kwds])})"
    if isinstance(value, np.ndarray | np.random.RandomState):
        return f"{type(value).__name__} {joblib.hash(value)}"
    plain = value.item() if isinstance(value, np.generic) else value
    return re.sub(r" at 0x[0-9a-fA-F]+", "", repr(plain))
