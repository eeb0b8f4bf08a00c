"""A target column with no values."""

import pytest


@pytest.mark.parametrize("gap", ["", "NA", " "])
def test_the_error_names_the_column(run, houses, tmp_path, gap):
    houses.assign(price=gap).to_csv(tmp_path / "houses.csv", index=False)
    result = run("fit", tmp_path / "houses.csv", "--target", "price")
    assert result.status
    assert "'price' is empty" in result.err
