"""The families that sit out, because they cannot keep a promise that the user has asked for."""

from ..data.dataset import Dataset
from ..plugin.regressor import RegressorFamily

Families = dict[str, RegressorFamily]


def why_not_allowed(family: RegressorFamily, data: Dataset) -> str | None:
    """The reason, to follow the family's name in a sentence. None if it may be fitted."""
    if data.monotonic is not None and not family._declares("obeys_monotonic"):
        return "cannot keep to monotonic_cst"
    if not data.keep_rows and not family._declares("rowless"):
        return "would hold training rows, which keep_rows=False forbids"
    return None


def allowed_families(families: Families, data: Dataset) -> tuple[Families, list[str]]:
    """Those that may be fitted to ``data``, and notices of the others."""
    reasons = {name: why_not_allowed(family, data) for name, family in families.items()}
    faults = [
        f"{', '.join(name for name in reasons if reasons[name] == reason)} {reason}"
        for reason in dict.fromkeys(filter(None, reasons.values()))
    ]
    if all(reasons.values()):
        raise ValueError(
            f"No family is left, since {'; '.join(faults)}. Add one that declares obeys_monotonic "
            "or rowless as needed, or leave families at its default."
        )
    allowed = {name: family for name, family in families.items() if not reasons[name]}
    return allowed, [f"Left out of the search: {fault}." for fault in faults]
