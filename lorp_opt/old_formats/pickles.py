"""Pickled estimators of earlier releases. Those of the first named its inner classes."""

from typing import Any

from ..common.types import Array, Params
from ..model.file.document import check_format, restore_preparation, restored
from .model_file import literal_columns, upgraded, upgraded_member


class Fields:
    """Takes the attributes of an object whose class is gone."""

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(name)


Fitted = Sample = Blend = BackTransform = TargetScale = Footing = Fields


class Model(Fields):
    """A ``best_estimator_`` that was pickled alone. It holds what predictions need, and no more."""

    def predict(self, X: Any) -> Array:
        entry = _preparation(self.preparation)
        preparation = restore_preparation(entry | {"columns": literal_columns(entry["columns"])})
        member = restored(upgraded_member(_member(self)), lambda _: self.family)
        rows = preparation.standardized(preparation.encoded(X))
        return preparation.coding.decode(member.predict(rows))


def upgraded_state(state: Params) -> Params:
    """A pickled estimator's state, whose ``_model`` is today's document and the families."""
    state = dict(state)
    if fitted := state.pop("_fitted", None):
        del state["best_estimator_"]
        members = fitted.blend.models
        document = vars(fitted) | _preparation(fitted.preparation) | {"sample": vars(fitted.sample)}
        document |= {"models": list(map(_member, members)), "weights": fitted.blend.weights}
        state["_model"] = document, [each.family for each in members]
    if "_model" in state:
        document, families = state["_model"]
        check_format(document, "The pickle")
        state["_model"] = upgraded(document), families
    return state


def _preparation(old: Fields) -> Params:
    return {
        "format": 1,
        "columns": [vars(column) for column in old.columns],
        "scaling": {"kept": old.kept, "center": old.center, "scale": old.scale},
        **vars(old.coding),
    }


def _member(old: Fields) -> Params:
    back = old.back and vars(old.back) | {"scale": vars(old.back.scale)}
    return vars(old) | {"family": old.family.name, "back": back}
