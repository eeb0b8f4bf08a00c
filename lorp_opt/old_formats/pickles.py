"""The objects in pickles of the first release, which named its inner classes."""

from typing import Any

from ..common.types import Array, Params
from ..model import model
from ..model.document import restore, restore_member, restore_preparation


class Fields:
    """Takes the attributes of an object whose class is gone."""

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(name)


Fitted = Sample = Blend = BackTransform = TargetScale = Footing = Fields


class Model(Fields):
    """A ``best_estimator_`` that was pickled alone. It holds what predictions need, and no more."""

    def predict(self, X: Any) -> Array:
        preparation = restore_preparation(_preparation(self.preparation))
        member = restore_member(_member(self), self.family)
        return preparation.coding.decode(member.outputs(preparation.rows(X)))


def unpickled_model(fitted: Fields) -> model.Model:
    members = fitted.blend.models
    document = vars(fitted) | _preparation(fitted.preparation)
    document |= {"models": [_member(each) for each in members], "weights": fitted.blend.weights}
    return restore(document | {"sample": vars(fitted.sample)}, [each.family for each in members])


def _preparation(old: Fields) -> Params:
    return {
        "format": 1,
        "columns": [vars(column) for column in old.columns],
        "scaling": {"kept": old.kept, "center": old.center, "scale": old.scale},
        **vars(old.coding),
    }


def _member(old: Fields) -> Params:
    return vars(old) | {"back": old.back and vars(old.back) | {"scale": vars(old.back.scale)}}
