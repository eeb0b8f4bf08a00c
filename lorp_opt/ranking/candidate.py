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
        """Text that identifies it, in every process."""
        return json.dumps([self.family, self.loss, self.params], sort_keys=True)

    @property
    def kind(self) -> str:
        """Text that is equal for candidates that differ only in their numeric parameters."""
        words = sorted((k, v) for k, v in self.params.items() if isinstance(v, str))
        return repr([self.family, self.loss, words])

    def owned_by(self, owner: str) -> Params:
        """The parameters of the family or the loss of this name, without that prefix."""
        return owned(self.params, owner)
