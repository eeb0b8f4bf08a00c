"""Which values are the same label."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from ..common.types import Array

TRUTH = {"true": True, "false": False}
# Soft hyphens, zero-width spaces and direction marks go, and typographic signs become plain.
_PLAIN = str.maketrans("‘’“”‐–—−", "''\"\"----", "\u00ad\u200b\u200e\u200f\u2060\ufeff")
_STRAY_SIGNS = " .,;:!?*'\""  # not + or -, which tell grades and blood groups apart


def spellings(values: pd.Series) -> Array:
    """Text for each value, the same for 1 and 1.0, and empty for a gap."""

    def text(value: Any) -> str:
        whole = isinstance(value, float | np.floating) and float(value).is_integer()
        return str(int(value) if whole else value).strip()

    codes, distinct = pd.factorize(values)
    return np.array([*map(text, distinct), ""], dtype=object)[codes]


def fold(label: str) -> str:
    """The same for texts that differ only in letter case, spacing or Unicode form."""
    cased = unicodedata.normalize("NFKC", label).casefold()
    return " ".join(unicodedata.normalize("NFKC", cased).translate(_PLAIN).split())


def commonest_first(counts: pd.Series) -> list[str]:
    """The labels that were counted. Those that tie keep their order."""
    return list(counts.sort_values(ascending=False, kind="stable").index)


def unify(name: str | int, labels: Array) -> tuple[Array, str | None]:
    """Each label in its most common spelling, and a notice if that changed any."""
    counts = pd.Series(labels).value_counts().sort_index()
    groups = grouped(commonest_first(counts), fold)
    usual = {each: group[0] for group in groups.values() for each in group[1:]}
    if not usual:
        return labels, None
    odd, kept = next(iter(usual.items()))
    notice = (
        f"Column {name!r} has {len(usual)} spelling(s) that differ from another only in letter "
        f"case, spacing or Unicode form, such as {odd!r} for {kept!r}. Each is read as the more "
        "common one."
    )
    return np.array([usual.get(each, each) for each in labels], dtype=object), notice


def near_miss(counts: pd.Series) -> tuple[str, str] | None:
    """A label, and a commoner one that is the same but for stray punctuation at its ends."""
    groups = grouped(commonest_first(counts), lambda label: fold(label).strip(_STRAY_SIGNS))
    return next(((own[1], own[0]) for key, own in groups.items() if key and len(own) > 1), None)


def match(name: str | int, values: pd.Series, known: Sequence[str]) -> Array:
    """Each value as the known label that it stands for, or as itself if there is none.

    The exact spelling comes first, then the folded one, then the number that is spelt. A column
    of numbers has lost its spelling, so its 1 may have been "1" or "01".
    """
    codes, distinct = pd.factorize(spellings(values))
    numeric, exact = types.is_numeric_dtype(values) and not types.is_bool_dtype(values), set(known)
    if not numeric and exact.issuperset(distinct):
        return distinct[codes]
    by_fold, by_value = grouped(known, fold), grouped(known, _value)

    def matched(label: str) -> str:
        if label in exact and not numeric:
            return label
        found = by_fold[fold(label)] if not numeric else []
        found = found or by_value[_value(label)] or [label]
        if len(found) > 1:
            raise ValueError(
                f"In column {name!r}, {label!r} could be the label {found[0]!r} or {found[1]!r}. "
                "Give it as text, spelt as in training."
            )
        return found[0]

    return np.array([*map(matched, distinct)], dtype=object)[codes]


def _value(label: str) -> Decimal | str:
    folded = fold(label)
    if folded in TRUTH:
        return Decimal(TRUTH[folded])
    return Decimal(folded) if re.fullmatch(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)", folded) else folded


def grouped(labels: Iterable[str], key: Callable[[str], Any]) -> dict[Any, list[str]]:
    groups = defaultdict(list)
    for label in labels:
        groups[key(label)].append(label)
    return groups
