from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from lorp_opt.cli.main import main


@pytest.fixture
def run(capsys):
    def run(*arguments):
        status = 0
        try:
            main([str(each) for each in arguments])
        except SystemExit as stop:
            status = stop.code
        out, err = capsys.readouterr()
        return SimpleNamespace(status=status, out=out, err=err)

    return run


@pytest.fixture
def houses():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {
            "floor area": rng.uniform(40, 200, 40).round(2),
            "région": rng.choice(["Côte", "Forêt"], 40),
            "sold": pd.date_range("2021-03-01", periods=40, freq="9D"),
            "garden": rng.random(40) < 0.5,
        }
    )
    price = 1000 * frame["floor area"] + 3e4 * (frame["région"] == "Côte") + rng.normal(0, 3000, 40)
    return frame.assign(price=price.round(1))
