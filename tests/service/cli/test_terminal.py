import numpy as np
import pytest

from etda_service.cli.terminal import figures


@pytest.mark.parametrize(
    ("values", "written"),
    [
        ([109.25, 109.45], ["109.25", "109.45"]),
        ([-109.4521, -109.4488], ["-109.4521", "-109.4488"]),
        ([1.23456, 98.7654], ["1.235", "98.77"]),
        ([0.0, 0.0], ["0", "0"]),
    ],
)
def test_a_narrow_range_keeps_the_digits_that_tell_its_ends_apart(values, written):
    assert figures(np.array(values), 4) == written
