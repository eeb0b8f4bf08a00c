"""Keeping the password of a database URL out of everything that is shown."""

import re
from typing import Any, Self
from urllib.parse import quote, unquote

_PASSWORDS = (
    r"(?<=://)([^:/@]*:)(.*)(?=@)",
    r"(?i)([?&](?:password|passwd|pwd|sslpassword)=)([^&]*)",
)


def is_url(storage: object) -> bool:
    return isinstance(storage, str) and "://" in storage


def redact(text: str, storage: object) -> str:
    """``text`` without the password of a database URL."""
    if not is_url(storage):
        return text
    url = hidden = str(storage)
    secrets = [found[2] for pattern in _PASSWORDS for found in re.finditer(pattern, url)]
    for pattern in _PASSWORDS:
        hidden = re.sub(pattern, r"\1***", hidden)
    parts = text.split(url)
    for secret in filter(None, secrets):
        # A bare "@" in a password makes its tail look like the host, which drivers then quote.
        for form in (secret, unquote(secret), quote(secret, safe=""), *secret.split("@")):
            parts = [part.replace(form, "***") if form else part for part in parts]
    return hidden.join(parts)


class DiscreetUrl(str):
    """A URL that works as any other, but whose ``repr`` has no password."""

    def __repr__(self) -> str:
        return repr(redact(str(self), self))

    def __deepcopy__(self, memo: Any) -> Self:
        return self  # scikit-learn's clone demands the very object back from get_params

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return str, (str(self),)
