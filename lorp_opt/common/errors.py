"""The exceptions and the warning that lorp-opt raises."""

from collections.abc import Iterable
from difflib import get_close_matches


class ImpossibleCandidate(ValueError):
    """These settings cannot be ranked on this data. A search skips the candidate.

    Example:
        >>> def check(k, n):
        ...     if k > n:
        ...         raise ImpossibleCandidate(f"k = {k} needs more than {n} rows")
    """


class PluginError(RuntimeError):
    """A plugin breaks the hook contract.

    Example:
        >>> from lorp_opt import hookimpl, register
        >>> class Misspelt:
        ...     @hookimpl
        ...     def lorp_regresor_families(self):
        ...         return []
        >>> try:
        ...     register(Misspelt())
        ... except PluginError:
        ...     print("refused")
        refused
    """


class LossRankWarning(UserWarning):
    """Something about a fit that its user should know.

    Example:
        >>> import warnings
        >>> with warnings.catch_warnings(action="ignore", category=LossRankWarning):
        ...     pass  # a fit here is silent
    """


def check_version(what: str, version: int, newest: int) -> None:
    """Refuse what a later release has written."""
    if version > newest:
        raise ValueError(
            f"{what} has format {version}, and this lorp-opt reads up to {newest}. "
            "Upgrade lorp-opt."
        )


def unknown(kind: str, name: object, valid: Iterable[object]) -> ValueError:
    """The error for a name that is not among the valid ones, with the nearest that is.

    Example:
        >>> print(unknown("kernel", "gausian", ["gaussian"]))
        Unknown kernel 'gausian'. Did you mean 'gaussian'? Choices: gaussian.
    """
    names = {str(each).casefold(): str(each) for each in valid}
    if not names:
        return ValueError(f"Unknown {kind} {name!r}: there is none to choose from.")
    nearest = names[get_close_matches(str(name).casefold(), names, n=1, cutoff=0)[0]]
    listed = ", ".join(list(names.values())[:20]) + (", …" if len(names) > 20 else "")
    return ValueError(f"Unknown {kind} {name!r}. Did you mean {nearest!r}? Choices: {listed}.")
