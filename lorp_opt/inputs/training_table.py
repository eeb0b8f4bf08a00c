"""From the user's training table to a ``Dataset``, and the ``Preparation`` that repeats that."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..common.types import Array, Params
from ..data.arrays import stable_digest
from ..data.cache import Cache
from ..data.dataset import CACHE_SHARE, DEFAULT_MEMORY, Dataset, unit_weights
from ..old_formats.columns import learn_literally
from ..volumes.labels import evidence
from .class_weights import split_weights
from .column_kinds import learn_column, learn_plain_columns
from .columns import Column, layout_of
from .dependence import (
    clock_column,
    dependence_marks,
    group_codes,
    group_column,
    named_or_given,
    time_codes,
    time_column,
)
from .encoding import Preparation, encode_columns
from .frames import DAY_FIRST, as_frame, has_names
from .frequencies import copies_for, weight_notices
from .notices import ignore
from .relearning import relearn_column
from .repeats import find_copies, is_lookup
from .scaling import EPS, learn_scaling
from .strays import stray_notice, stray_rows
from .targets import (
    TargetCoding,
    as_array,
    checked_weights,
    class_notices,
    numeric_target,
    output_notices,
    refuse_gaps,
)
from .text_size import trim_texts
from .totals import total_rows

MIN_ROWS = 3


@dataclass(frozen=True)
class Prepared:
    """``target_key`` identifies y and the weights, whatever X is.

    ``originals`` gives each of the user's rows the position of the one that it was merged into, or
    its own.

    For a study that an earlier release began, ``literally`` prepares the same table as format 1
    did, and ``formerly`` as formats 2 and 3 did.
    """

    preparation: Preparation
    data: Dataset
    notices: list[str]
    target_key: str
    originals: Array
    literally: Callable[[], "Prepared"]
    formerly: Callable[[], "Prepared"]


def prepare(
    X: Any,
    y: Any,
    sample_weight: Any = None,
    *,
    classify: bool = False,
    memory: float = DEFAULT_MEMORY,
    literal: bool = False,
    groups: Any = None,
    time: Any = None,
    class_weight: Any = None,
    former: bool = False,
    keep_strays: bool = False,
    keep_rows: bool = True,
    like: Preparation | None = None,
) -> Prepared:
    """``former`` has no text columns, counts as weights or stray values. Nor has ``literal``.

    With ``like``, X must have that preparation's columns, and each is read as the same kind.
    """
    options: Params = {"classify": classify, "memory": memory, "groups": groups, "time": time}
    options |= {"class_weight": class_weight, "keep_rows": keep_rows, "like": like}
    again = partial(prepare, X, y, sample_weight, **options)
    frame, notices, former = as_frame(X), [], former or literal
    if like:
        frame = like.named(X, "the model")
    if literal and not has_names(frame):
        frame = frame.set_axis(range(frame.shape[1]), axis=1)
    target = as_array(y) if classify else numeric_target(y)
    if len(target) != len(frame):
        raise ValueError(f"X has {len(frame)} rows, but y has {len(target)}.")
    if classify:
        refuse_gaps(pd.isna(target))
    weights = checked_weights(sample_weight, len(frame))
    if not literal and (totals := _totals(frame, target)).any():
        weights = np.where(totals, 0, weights)
        notices.append(
            f"{totals.sum()} row(s) hold totals of the others, the first at row {totals.argmax()} "
            "(counting from 0), and are left out."
        )
    groups = named_or_given(frame, "groups", groups, len(frame))
    time = named_or_given(frame, "time", time, len(frame))
    if like:
        frame = frame.reindex(columns=like.names)
    if classify:
        notices += class_notices(target, weights)
    user_weights, copies = weights, (weights > 0).astype(int)
    if classify and not former:
        copies = copies_for(frame, weights)
    places = np.repeat(np.arange(len(frame)), copies)
    once = frame  # an identifier is told by the rows as they were given
    if (copies != 1).any():
        groups, time = (None if each is None else each.iloc[places] for each in (groups, time))
        once, frame, target = frame[copies > 0], frame.iloc[places], target[places]
        weights = weights[places] / copies[places]
    if len(frame) < MIN_ROWS:
        raise ValueError(f"At least {MIN_ROWS} rows are needed, but got n_samples={len(frame)}.")
    largest = float(weights.max())
    weights = weights / largest

    grouping = None if groups is None else groups.name
    plain = {} if like or literal else learn_plain_columns(frame)

    def learned(name: str | int) -> Column:
        if name == grouping:
            return group_column(groups, optional=time is None)
        if time is not None and name == time.name:
            return time_column(time, notices.append)
        if like:
            return relearn_column(like.columns[like.names.index(name)], frame[name], notices.append)
        if literal:
            return learn_literally(name, frame[name], notices.append)
        if name in plain:
            return plain[name]
        unusable = len(frame) > len(once) and not learn_column(name, once[name], ignore).width
        return learn_column(
            name, (once if unusable else frame)[name], notices.append, text=not former
        )

    columns = [learned(name) for name in frame.columns]
    orders = X.attrs.get(DAY_FIRST, {}) if isinstance(X, pd.DataFrame) else {}
    columns = [replace(c, day_first=orders[c.name]) if c.name in orders else c for c in columns]
    if not keep_rows:  # a text that recurs would be kept whole, as a label
        columns = [replace(c, coded=False, rare=[]) if c.text else c for c in columns]
    if not any(column.width and column.name != grouping for column in columns):
        raise ValueError(f"X has no usable column. {' '.join(notices)}")
    raw = encode_columns(columns, frame, ignore)
    keys = {} if groups is None else {"groups": group_codes(groups, notices.append)}
    keys |= {} if time is None else {"time": time_codes(time)}
    if (
        not (classify or former or keep_strays)
        and (strays := stray_rows(target, raw, weights)).any()
    ):
        rows = places[strays]
        user_weights = np.where(np.isin(np.arange(len(user_weights)), rows), 0, user_weights)
        rest = prepare(X, y, user_weights, keep_strays=True, **options)
        return replace(
            rest,
            notices=[stray_notice(rows, target[strays] if keep_rows else None), *rest.notices],
            literally=partial(again, literal=True),
            formerly=partial(again, former=True),
        )
    notices += [] if classify else output_notices(target)
    coding = TargetCoding.learn(target, weights, classify)
    if target.shape[1:] == (1,) and not former:  # one output has no others to be made alike with
        coding = replace(coding, spreads=np.ones(1))
    target = coding.encode(target)
    if not like:
        columns, raw = trim_texts(columns, raw, target, weights, notices.append)
    marks = dependence_marks(keys)
    target_key = stable_digest(target, weights, np.array([coding.log_unit]), *marks)
    counts, originals = None, find_copies(np.c_[raw, *keys.values()] if keys else raw, target)
    if np.any(originals != np.arange(len(raw))) and not (keys or literal):
        originals = np.arange(len(raw)) if is_lookup(raw, columns) else originals
    merged_into = np.arange(len(copies))
    merged_into[places] = places[originals]
    if len(rows := np.flatnonzero(np.bincount(originals))) < len(raw):
        counts, weights = np.bincount(originals)[rows], np.bincount(originals, weights)[rows]
        if (merged := np.count_nonzero(copies) - len(rows)) > 0:
            notices.append(f"{merged} row(s) repeat another in X and y, and count as its weight.")
        raw, target, places = raw[rows], target[rows], places[rows]
        keys = {name: codes[rows] for name, codes in keys.items()}
    if classify:
        notices += [] if former else weight_notices(raw, target, weights, user_weights[places])
        coding, weights = split_weights(coding, target, weights, class_weight, not literal)

    ends = np.cumsum([column.width for column in columns]).tolist()
    coded = {end - 1: c.name for end, c in zip(ends, columns, strict=True) if c.coded}
    kept, center, scale = learn_scaling(columns, raw, weights)
    preparation = Preparation(columns, kept, center, scale, coding)
    # A shifted column carries rounding errors that must not break ties between distances.
    resolution = max(1e-9, 4 * EPS * float(np.sum(np.abs(center) / scale)))
    features = preparation.standardized(raw).X
    relative = unit_weights(weights)
    starts = [end - c.width for end, c in zip(ends, columns, strict=True) if c.clock and c.offsets]
    local_clock = np.flatnonzero(np.isin(kept, starts))
    # The weights of labels have no unit, so they count for as many rows as they are worth.
    absolute = evidence(weights) if classify else largest * weights
    data = Dataset(
        features,
        raw,
        target,
        relative,
        preparation.names,
        preparation.sources,
        kept,
        resolution,
        classify,
        memory,
        cache=Cache(CACHE_SHARE * memory),
        counts=counts,
        coded=tuple(place for place, name in coded.items() if name != grouping),
        groups=keys.get("groups"),
        time=keys.get("time"),
        clock=clock_column(features, keys["time"], local_clock) if "time" in keys else None,
        group_place=next((place for place, name in coded.items() if name == grouping), None),
        weight_unit=float(absolute[0] / relative[0]),
        places=places,
        layout=layout_of(columns),
        keep_rows=keep_rows,
    )
    if data.dependent:
        _ = data.orders  # too few groups or times are refused here, not in each trial
    earlier = partial(again, literal=True), partial(again, former=True)
    return Prepared(preparation, data, notices, target_key, merged_into, *earlier)


def _totals(frame: pd.DataFrame, target: Array) -> Array:
    def numbers(column: pd.Series) -> Array:
        text = column if column.dtype.kind in "iuf" else column.astype(str)
        return pd.to_numeric(text, errors="coerce").to_numpy(float, na_value=np.nan)

    outputs = pd.DataFrame(target).set_axis(frame.index)
    return total_rows(pd.concat([frame, outputs], axis=1, ignore_index=True), numbers)
