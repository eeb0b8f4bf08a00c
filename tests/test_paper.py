"""Quick versions of the paper's experiments. benchmarks/paper.py runs them in full."""

import numpy as np
import pytest

from benchmarks import paper


@pytest.mark.parametrize(
    ("grid", "constant", "tolerance"),
    [((10**5, 3), 3 * np.log(3), 0.001), ((10**6, 51), 3.202, 0.003), ((1500, 21, 2), 2.2, 0.05)],
)
def test_grid_constants(grid, constant, tolerance):
    assert paper.grid_constant(*grid) == pytest.approx(constant, abs=tolerance)


def test_a_cell_of_table_1():
    assert paper.identification(100, 5, 1, repeats=400)[2] == pytest.approx(69, abs=7)


def test_a_cell_of_table_2():
    assert paper.efficiency(400, 0.05, repeats=300)[2] == pytest.approx(0.95, abs=0.05)
