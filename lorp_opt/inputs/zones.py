"""Time zones: as they are written after a time, and the clock of the place that they stand for."""

import re
from collections.abc import Sequence
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from ..common.types import Array

HOUR = 3600.0
# Hours east of Greenwich. Names that several zones share, such as CST, IST and BST, are not here.
_NAMES = {
    **dict.fromkeys(("Z", "UT", "UTC", "GMT", "WET"), 0),
    **{"WEST": 1, "CET": 1, "MEZ": 1, "CEST": 2, "MESZ": 2, "EET": 2, "EEST": 3, "MSK": 3},
    **{"HKT": 8, "SGT": 8, "JST": 9, "KST": 9, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13},
    **{"EDT": -4, "EST": -5, "MDT": -6, "MST": -7, "PDT": -7, "PST": -8, "HST": -10},
}
_TIME = re.compile(r"(?i)(.*?\d:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[ap]\.?m\b\.?)?) ?(.*)")
# A name beside an offset only repeats it, as in "+0100 CET" or "+01:00[Europe/Berlin]".
_OFFSET = re.compile(r"(?i)(?:utc|gmt)? ?([+−-]) ?(\d\d?)(?::?([0-5]\d))?(?: ?[(\[a-z].*)?")
_NAME = re.compile(r"[A-Za-z][A-Za-z_/ ]*")


def split_zone(text: str) -> tuple[str, float, str]:
    """The text without its zone; its seconds east of UTC, or NaN; and its name if unknown."""
    if not (found := _TIME.fullmatch(text)) or not found[2]:
        return text, np.nan, ""
    clock, zone = found.groups()
    if (offset := _OFFSET.fullmatch(zone)) and int(offset[2]) < 24:
        size = HOUR * (int(offset[2]) + int(offset[3] or 0) / 60)
        return clock, size if offset[1] == "+" else -size, ""
    if zone.upper() in _NAMES:
        return clock, HOUR * _NAMES[zone.upper()], ""
    return (clock, np.nan, zone) if _NAME.fullmatch(zone) else (f"{text}?", np.nan, "")


def zone_name(values: pd.Series) -> str | None:
    """The name, such as Europe/Berlin, of the zone in a column's type."""
    zone = getattr(values.dtype, "tz", None)
    return getattr(zone, "key", None) or getattr(zone, "zone", None)  # zoneinfo's, or pytz's


def offsets_of(moments: pd.Series) -> Array:
    """Seconds east of UTC, for times that have a zone."""
    ahead = moments.dt.tz_localize(None) - moments.dt.tz_convert(None)
    return ahead.dt.total_seconds().to_numpy(float, na_value=np.nan)


def local_offsets(offsets: Array) -> list[float]:
    """The offsets, the commonest first, if they are those of one place in winter and summer."""
    found = pd.Series(offsets).value_counts().index.tolist()
    return found if found and np.ptp(found) <= HOUR else []


def clock_changes(
    moments: pd.Series, offsets: Array, zone: str | None, known: Sequence[float]
) -> Array:
    """The seconds by which the local clock is ahead of where it stands at the offset ``known[0]``.

    Without a named zone, an offset that lies an hour from that one is the other season's. Any other
    is the same moment as seen from elsewhere, and so is a move to or from UTC alone.
    """
    if zone:
        return np.nan_to_num(offsets_of(moments.dt.tz_convert(ZoneInfo(zone))) - known[0])
    changes = offsets - known[0]
    other_season = (np.abs(changes) == HOUR) & (offsets * known[0] != 0) & (len(known) == 1)
    return np.where(np.isin(offsets, known) | other_season, changes, 0)
