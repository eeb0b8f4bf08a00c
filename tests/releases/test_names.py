"""Each release's public names take the calls that they took."""

import inspect
import json
from importlib import import_module

import pytest

from tests.helpers import FIXTURES


@pytest.mark.parametrize("path", sorted(FIXTURES.glob("*/names.json")), ids=lambda p: p.parent.name)
def test_its_public_names_take_the_calls_that_they_took(path):
    for place, members in json.loads(path.read_text()).items():
        module, name = place.split(":")
        owner = getattr(import_module(module), name)
        for member, before in members.items():
            value = getattr(owner, member) if member else owner
            if before is None:
                continue
            signature = inspect.signature(value)
            ordered = [key for key, kind, _ in before if kind.startswith("POSITIONAL")]
            assert list(signature.parameters)[: len(ordered)] == ordered, (place, member)
            named = [(key, optional) for key, kind, optional in before if kind == "KEYWORD_ONLY"]
            signature.bind(*ordered, **dict(named))
            needed = [key for key, _, optional in before if not optional and key in ordered]
            signature.bind(*needed, **{key: 0 for key, optional in named if not optional})
