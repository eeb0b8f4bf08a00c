"""Keeping the password of a database URL out of everything that is shown."""

import re
from copy import deepcopy
from multiprocessing import reduction
from operator import itemgetter
from typing import Any, Self
from urllib.parse import quote, unquote, unquote_plus

from joblib.externals.loky.backend import reduction as loky_reduction

HIDDEN = "***"
_PASSWORDS = (
    r"(?<=://)([^:/]*:)(.*)(?=@)",  # a user's name may have an @, as on Azure
    r"(?i)([?&](?:\w*password|passwd|pwd|\w*secret|\w*token|odbc_connect)=)([^&]*)",
)
_IN_ODBC = r"(?i)\b(?:pwd|password)\s*=\s*(?:\{(.*?)\}(?!\})|([^;]*))"


def is_url(storage: object) -> bool:
    return isinstance(storage, str) and "://" in storage


def redact(text: str, storage: object) -> str:
    """``text`` without the password of a database URL."""
    if not is_url(storage):
        return text
    url = hidden = str(storage)
    secrets = [found[2] for pattern in _PASSWORDS for found in re.finditer(pattern, url)]
    secrets += [braced or bare for braced, bare in re.findall(_IN_ODBC, unquote_plus(url))]
    for pattern in _PASSWORDS[::-1]:
        hidden = re.sub(pattern, rf"\1{HIDDEN}", hidden)
    parts = text.split(url)
    for secret in filter(None, secrets):
        # A bare "@" in a password makes its tail look like the host, which drivers then quote.
        for form in (secret, unquote(secret), quote(secret, safe=""), *secret.split("@")):
            parts = [part.replace(form, HIDDEN) if form else part for part in parts]
    return hidden.join(parts)


class DiscreetUrl(str):
    """A URL that works as any other, but whose ``repr`` has no password."""

    def __repr__(self) -> str:
        return repr(redact(str(self), self))

    def __deepcopy__(self, memo: Any) -> Self:
        return self  # scikit-learn's clone demands the very object back from get_params

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return str, (redact(str(self), self),)


class Withheld:
    """A value that a pickle holds only on its way to a worker. Any other has the stand-in."""

    def __init__(self, value: Any, stand_in: Any) -> None:
        self.value, self.stand_in = value, stand_in

    def __deepcopy__(self, memo: Any) -> Any:
        return deepcopy(self.value, memo)

    def __reduce__(self) -> tuple[Any, ...]:
        return itemgetter(0), ((self.stand_in,),)


def _whole(withheld: Withheld) -> tuple[Any, ...]:
    value = withheld.value
    return itemgetter(0), ((str(value) if isinstance(value, str) else value,),)


reduction.ForkingPickler.register(Withheld, _whole)
loky_reduction.register(Withheld, _whole)
