"""The families that sit out, because they cannot keep a promise that the user has asked for."""

from ..data.dataset import Dataset
from ..plugin.regressor import RegressorFamily

Families = dict[str, RegressorFamily]


def allowed_families(families: Families, data: Dataset) -> tuple[Families, list[str]]:
    """Those that may be fitted to ``data``, and a notice of the others."""
    demands = [
        (data.monotonic is not None, "obeys_monotonic", "cannot keep to monotonic_cst"),
        (not data.keep_rows, "rowless", "would hold training rows, which keep_rows=False forbids"),
    ]
    notices = []
    for asked, promise, reason in demands:
        unable = [name for name, each in families.items() if asked and not each._declares(promise)]
        if len(unable) == len(families):
            raise ValueError(
                f"No family is left, since {', '.join(unable)} {reason}. Add one that declares "
                f"{promise}, or leave families at its default."
            )
        if unable:
            notices.append(f"Left out of the search: {', '.join(unable)} {reason}.")
            families = {name: each for name, each in families.items() if name not in unable}
    return families, notices
