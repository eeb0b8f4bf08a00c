"""Numbers, names and lists as people write them."""

import numpy as np

_DIGITS = 4
_POSITIONAL = (1e-5, 1e12)  # beyond these, an exponent is easier to read than the zeros


def column_title(name: str | int) -> str:
    return name if isinstance(name, str) else f"x{name}"


def number_text(value: float) -> str:
    if _POSITIONAL[0] <= abs(value) < _POSITIONAL[1]:
        return np.format_float_positional(value, _DIGITS, fractional=False, trim="-")
    return f"{value:.{_DIGITS}g}"


def share_text(share: float) -> str:
    return "under 1%" if round(100 * share) < 1 else f"{share:.0%}"


def listed(parts: list[str]) -> str:
    return f"{', '.join(parts[:-1])} and {parts[-1]}" if len(parts) > 1 else parts[0]
