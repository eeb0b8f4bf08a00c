"""The list of steps is the one place that the fit, the file, the summary and the manual follow."""

import json
import pickle
import sys
import zipfile
from dataclasses import dataclass
from types import ModuleType

import numpy as np
import pytest

from lorp_opt import load, save
from lorp_opt.fitting.step import STEP_CLASSES
from lorp_opt.model.model import ModelStep
from lorp_opt.model.steps import order
from lorp_opt.model.targets.numbers import Numbers
from tests.helpers import ROOT, fit, sample

NAMES = [*order.SCALE_STEPS, *order.MEMBER_STEPS, *order.MODEL_STEPS]


@pytest.mark.parametrize("name", NAMES)
def test_a_step_is_the_file_of_its_name(name):
    assert order.step_class(name).__module__ == f"lorp_opt.model.steps.{name}"


def test_the_manuals_diagram_has_the_steps_in_their_order():
    page = (ROOT / "docs" / "architecture.md").read_text("utf-8")
    diagram = page.partition("```text")[2].partition("```")[0]
    for table in ([*order.SCALE_STEPS, *order.MEMBER_STEPS], order.MODEL_STEPS):
        places = [diagram.index(name) for name in table]
        assert places == sorted(places)


def test_a_new_step_takes_a_file_and_a_line(monkeypatch, tmp_path):
    monkeypatch.setitem(STEP_CLASSES, "cap", None)  # so that it is forgotten afterwards

    @dataclass(frozen=True)
    class Cap(ModelStep):
        name, title = "cap", "no value above the median"
        most: float

        @classmethod
        def learn(cls, training):
            step = cls(float(np.median(training.held_out.data.y)))
            return step, training.held_out.with_values(step.apply(training.held_out.values, None))

        def apply(self, values, request):
            return np.minimum(values, self.most)

    X, y = sample()
    plain = fit(X, y, families=["spline"], n_trials=1)
    monkeypatch.setitem(sys.modules, "lorp_opt.model.steps.cap", ModuleType("cap"))
    monkeypatch.setitem(order.MODEL_STEPS, "cap", (Numbers,))
    model = fit(X, y, families=["spline"], n_trials=1)
    save(model, tmp_path / "model")
    for each in (model, load(tmp_path / "model"), pickle.loads(pickle.dumps(model))):
        np.testing.assert_allclose(each.predict(X), np.minimum(plain.predict(X), np.median(y)))
    assert model.expected_error_ > 1.5 * plain.expected_error_
    assert " ".join(model.summary().split()).count("; no value above the median") == 1
    with zipfile.ZipFile(tmp_path / "model") as archive:
        steps = json.loads(archive.read("model.json"))["steps"]
    assert steps[-1] == {"step": "cap", "most": np.median(y)}
