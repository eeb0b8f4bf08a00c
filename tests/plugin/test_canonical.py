from dataclasses import replace

import numpy as np
import pytest

from lorp_opt.hats import Hat
from lorp_opt.plugin import Dataset, Rows
from tests.helpers import sample
from tests.plugin.kinds import Plain, cubic, kernel_path, local, neighbours, ranged, ridge

X, Y = sample(50)
NEW = 1.2 * sample(150, seed=1)[0]


def predict(family, new):
    return family.predict(family.fit(Dataset.of(X, Y), {}), {}, Rows(new, new))[:, 0]


def by_definition(matrix, point):
    hat = matrix(Dataset.of(np.vstack([X, point]), np.append(Y, 0)))
    row = (hat.to_array() if isinstance(hat, Hat) else hat @ np.eye(51))[-1]
    return row[:-1] @ Y / (1 - row[-1])


@pytest.mark.parametrize("matrix", [cubic, ridge, kernel_path, local, neighbours, ranged])
def test_a_batch_is_predicted_as_each_row_is_defined(matrix):
    family = Plain(matrix)
    expected = [by_definition(matrix, point) for point in NEW]
    np.testing.assert_allclose(predict(family, NEW), expected, atol=1e-7)
    assert (family.built < 20) == (matrix not in (neighbours, ranged))


@pytest.mark.parametrize("matrix", [cubic, kernel_path, local, neighbours, ranged])
@pytest.mark.parametrize("distance", [3, 1e3, 1e12])
def test_a_distant_row_disturbs_no_other(matrix, distance):
    family, far = Plain(matrix), np.array([[distance, -distance]])
    together = predict(family, np.vstack([far, NEW[:30]]))
    np.testing.assert_allclose(together[1:], predict(family, NEW[:30]), atol=1e-7)
    np.testing.assert_allclose(together[:1], predict(family, far), rtol=1e-7)


def test_several_outputs_are_predicted_apart():
    family, data = Plain(cubic), Dataset.of(X, Y)
    state = family.fit(replace(data, y=np.c_[Y, 3 - Y]), {})
    values = family.predict(state, {}, Rows(NEW, NEW))
    np.testing.assert_allclose(values, np.c_[predict(family, NEW), 3 - predict(family, NEW)])
