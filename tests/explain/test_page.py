import json
import os
import re
import shutil
import subprocess
from html import unescape

import numpy as np
import pandas as pd
import pytest

from lorp_opt import LossRankClassifier
from lorp_opt.report import write_report
from tests.helpers import fit, sample

NAMES = ["<script>alert(1)</script>", "$x_{", "a_name_without_any_space_" * 4]
WIDTHS = (320, 360, 1280)
# A headless window is never as narrow as a phone, so the pages are measured in frames.
MEASURE = """<script>
onload = () => document.body.textContent = JSON.stringify(Array.from(frames, view => {
  const page = view.document, all = query => [...page.querySelectorAll(query)];
  const lines = cell => {
    const range = page.createRange();
    range.selectNodeContents(cell);
    return range.getClientRects().length;
  };
  return {
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    font: Math.min(...all("body *").map(each => parseFloat(view.getComputedStyle(each).fontSize))),
    broken: all("td, th").filter(cell => /^[\\w.%]{1,12}$/.test(cell.innerText) && lines(cell) > 1)
      .map(cell => cell.innerText),
    zooms: all("img").map(image => 2 * image.width / image.naturalWidth),
    sources: all("[src], [href]").map(each => (each.src || each.href).slice(0, 5)),
    scripts: all("script").length,
    heads: all("tbody th").map(cell => cell.innerText),
    text: page.body.innerText,
  };
}));
</script>"""


@pytest.fixture(scope="module")
def views(tmp_path_factory):
    """A regressor and a classifier, each with what Chromium measures at each width."""
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if browser is None:
        pytest.skip("Chromium is not installed")
    folder, (X, y) = tmp_path_factory.mktemp("pages"), sample(100)
    labels = np.where(np.arange(100) % 2, "$b_$", "<b>")
    frame, y = pd.DataFrame(dict(zip(NAMES, [*X.T, labels], strict=True))), y + (labels == "<b>")
    options = {"families": ["kernel_ridge", "spline"], "n_trials": 4}
    classes = np.where(y > 0.5, "$_$", "<i>")
    models = [fit(frame, y, **options), LossRankClassifier(**options).fit(frame, classes)]
    for index, model in enumerate(models):
        write_report(model, folder / f"{index}.html", title=NAMES[0] + NAMES[2])
    cases = [(index, width) for index in range(len(models)) for width in WIDTHS]
    frames = "".join(f'<iframe src="{i}.html" width="{width}"></iframe>' for i, width in cases)
    (folder / "frames.html").write_text(frames + MEASURE)
    flags = "headless disable-gpu no-first-run disable-background-networking dump-dom"
    flags += " disable-component-update allow-file-access-from-files hide-scrollbars"
    command = [browser, *(f"--{flag}" for flag in flags.split()), f"--user-data-dir={folder}/p"]
    command += ["--no-sandbox"] * (os.geteuid() == 0) + [(folder / "frames.html").as_uri()]
    shown = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=90).stdout
    found = json.loads(unescape(re.search("<body>(.*)</body>", shown, re.DOTALL)[1]))
    return [(models[index], view) for (index, _), view in zip(cases, found, strict=True)]


def test_nothing_overflows_or_is_too_small_to_read(views):
    for _, view in views:
        assert (view["overflow"], view["broken"]) == (0, [])
        assert view["font"] >= 13
        assert 0.85 < min(view["zooms"]) <= max(view["zooms"]) < 1.5


def test_the_page_needs_nothing_else_and_names_stay_text(views):
    for _, view in views:
        assert (view["scripts"], set(view["sources"])) == (0, {"data:"})
        assert {*NAMES, "kernel_ridge", "spline"} <= set(view["heads"])


def test_the_page_opens_with_the_summarys_sentences(views):
    for model, view in views:
        for paragraph in model.summary().split("\n\n")[:3]:
            assert "".join(paragraph.split()) in "".join(view["text"].split())
