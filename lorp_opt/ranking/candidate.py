"""A family, a loss and their settings."""

import json
from dataclasses import dataclass

from ..common.types import Params
from ..parameters.settings import owned


@dataclass(frozen=True)
class Candidate:
    """One point of the space. Parameter names carry their owner, as in ``knn.k``."""

    family: str
    loss: str
    params: Params

    @property
    def key(self) -> str:
        return json.dumps([self.family, self.loss, self.params], sort_keys=True)

    @property
    def kind(self) -> str:
        """The candidate without its numbers."""
        words = sorted((k, v) for k, v in self.params.items() if isinstance(v, str))
        return repr([self.family, self.loss, words])

    def owned_by(self, owner: str) -> Params:
        return owned(self.params, owner)
