"""Model files that are damaged or too large, and unusual places to save one."""

import io
import json
import os
import stat
import zipfile

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lorp_opt import load, save
from lorp_opt.model.file import archive as model_file
from tests.helpers import fit, sample

X, y = sample(20)
seeded = settings(max_examples=200, derandomize=True, deadline=None, database=None)
posix = pytest.mark.skipif(os.name != "posix", reason="modes and named pipes")


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    model, path = fit(X, y, families=["knn"], n_trials=2), tmp_path_factory.mktemp("saved") / "m"
    save(model, path)
    return model, path.read_bytes(), path


@seeded
@given(st.randoms(use_true_random=True))
def test_a_flipped_bit_is_harmless_or_called_damage(saved, random):
    model, content, path = saved
    spoilt = bytearray(content)
    spoilt[random.randrange(len(spoilt))] ^= 1 << random.randrange(8)
    path.write_bytes(spoilt)
    try:
        loaded, message = load(path), ""
    except ValueError as error:
        loaded, message = None, str(error)
    if loaded is None:
        assert message.startswith((f"{path} is damaged", f"{path} is not a lorp-opt model file"))
    else:
        np.testing.assert_array_equal(loaded.predict(X), model.predict(X))


@seeded
@given(st.randoms(use_true_random=True), st.sampled_from([None, -1, "x", [], {}, {"$array": 99}]))
def test_a_document_of_the_wrong_shape_gives_no_raw_error(saved, random, value):
    _, content, path = saved
    with zipfile.ZipFile(io.BytesIO(content)) as source, zipfile.ZipFile(path, "w") as archive:
        node = document = json.loads(source.read("model.json"))
        while True:
            key = random.choice(list(node) if isinstance(node, dict) else range(len(node)))
            if not (isinstance(node[key], dict | list) and node[key]) or random.random() < 0.3:
                break
            node = node[key]
        node[key] = value
        for name in source.namelist():
            archive.writestr(name, json.dumps(document) if "json" in name else source.read(name))
    try:
        load(path)
        return
    except ValueError as error:
        message = str(error)
    assert message.endswith(("or it is damaged.", "families=[...])."))


def test_the_unpacked_size_is_checked_first_and_saving_stays_under_it(saved, tmp_path, monkeypatch):
    with zipfile.ZipFile(tmp_path / "large", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("model.json", b"")
        archive.getinfo("model.json").file_size = 394_000_000
    with pytest.raises(ValueError, match=r"large is damaged.* 394 MB. The limit is 100 MB"):
        load(tmp_path / "large")
    monkeypatch.setattr(model_file, "_UNPACKED_BYTES", 0)
    monkeypatch.setattr(model_file, "_UNPACKED_RATIO", 1)
    save(saved[0], tmp_path / "m")
    np.testing.assert_array_equal(load(tmp_path / "m").predict(X), saved[0].predict(X))


@posix
@pytest.mark.parametrize("mode", [0o600, 0o664])
def test_saving_over_a_file_keeps_its_mode(saved, tmp_path, mode):
    (path := tmp_path / "m").touch()
    path.chmod(mode)
    save(saved[0], path)
    assert stat.S_IMODE(path.stat().st_mode) == mode


@posix
def test_a_named_pipe_is_written_to(saved, tmp_path):
    os.mkfifo(path := tmp_path / "pipe")
    reader = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
    save(saved[0], path)  # the model is smaller than a pipe's buffer
    with os.fdopen(reader, "rb") as pipe:
        (tmp_path / "m").write_bytes(pipe.read())
    assert path.is_fifo()
    np.testing.assert_array_equal(load(tmp_path / "m").predict(X), saved[0].predict(X))
