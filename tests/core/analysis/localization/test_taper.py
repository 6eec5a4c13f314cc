import numpy as np

from etda_core.analysis.localization.taper import gaspari_cohn
from tests.core.analysis.paper_formulas import assert_close, taper


def test_taper_equals_the_printed_polynomials():
    r = np.linspace(0, 3, 301)
    assert_close(gaspari_cohn(r), [taper(each) for each in r], 1e-14)


def test_taper_is_positive_right_up_to_two_and_zero_from_there():
    assert (gaspari_cohn(2 - np.logspace(-15, 0, 50)) > 0).all()
    assert gaspari_cohn([0, 2, 1e300, np.inf]).tolist() == [1, 0, 0, 0]
