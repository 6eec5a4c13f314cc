import numpy as np
import pytest

from etda_core.errors import FormatError
from etda_core.formats.rasters.irap import Surface
from tests.core.formats.files import saved, written

# As ERT's library, surfio 0.0.22, wrote it.
BINARY = bytes.fromhex(
    "00000020fffffc1c0000000342c8000043020000434800004320000041200000c1a000000000002000000010"
    "0000000441f0000042c8000043480000000000100000001c0000000000000000000000000000000000000000"
    "00000000000000000000001c000000203f0000004060000040d00000411800003fc000004090000040f00000"
    "412800000000002000000010402000007149f2ca410800004138000000000010"
)
VALUES = [[0.5, 3.5, 6.5, 9.5], [1.5, 4.5, 7.5, 10.5], [2.5, np.nan, 8.5, 11.5]]
HEADER = "-996 1 10 10\n0 10 0 0\n2 0 0 0\n0 0 0 0 0 0 0\n"


def test_a_binary_surface_is_read_and_written_back(tmp_path):
    surface = Surface.read(saved(tmp_path, BINARY))
    assert (surface.origin, surface.steps, surface.rotation) == ((100, 200), (10, -20), 30)
    np.testing.assert_equal(surface.values, VALUES)
    again = written(surface.write)
    assert again[:100] == BINARY[:100]
    np.testing.assert_equal(Surface.read(saved(tmp_path, again)).values, VALUES)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (BINARY[:50], "is cut short"),
        (BINARY[:-6], "is damaged or cut short"),
        (f"{HEADER}1 2 3", "has 3 values for 2 × 1 nodes"),
        (f"{HEADER}1 x", "line 5: a value is 'x'"),
        ("ncols 3", "line 1: a value is 'ncols'"),
    ],
)
def test_a_faulty_surface_is_refused(tmp_path, content, cause):
    with pytest.raises(FormatError, match=cause):
        Surface.read(saved(tmp_path, content))
