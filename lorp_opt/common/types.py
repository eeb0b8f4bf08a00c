"""Type aliases shared by the host and the plugins."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Params: TypeAlias = dict[str, Any]
State: TypeAlias = dict[str, Array]
