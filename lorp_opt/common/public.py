"""Names that pickles can rely on, however the modules are arranged."""

import sys
from itertools import accumulate
from typing import Any, SupportsIndex

import lorp_opt


class PublicName:
    """Pickles name this project's classes as users import them.

    Setting ``__module__`` would do that too, but would hide their source from ``inspect``.
    """

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        kind, usual = type(self), super().__reduce_ex__(max(int(protocol), 2))
        parents = kind.__module__.split(".")[:-1] if kind.__module__.startswith("lorp_opt") else []
        for package in accumulate(parents, "{}.{}".format):
            if getattr(sys.modules.get(package), kind.__name__, None) is kind:
                return lorp_opt._empty, (package, kind.__name__), *usual[2:]
        return usual
