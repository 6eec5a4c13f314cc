import struct
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings

from etda_core.errors import FormatError
from etda_core.formats.pest.covariances import read_covariance
from etda_core.formats.pest.matrices import read_matrix
from tests.core.formats.pest.kit import damaged, pyemu, source, written

VALUES = np.array([[1.5, 0, -2e-9], [0, 4, 7]])
ROWS, COLUMNS = ["0", "base"], ["a", "b", "c"]
WRITERS = {
    "a.mat": lambda matrix, path: matrix.to_ascii(path),
    "a.jco": lambda matrix, path: matrix.to_binary(path),
    "a.jcb": lambda matrix, path: matrix.to_coo(path),
    "a.bin": lambda matrix, path: matrix.to_dense(path),
    "a.csv": lambda matrix, path: matrix.to_dataframe().to_csv(path),
}
PAIR = "2 2 1\n4.0 1.0D0\n1 9\n* row and column names\nA\nB\n"
UNCERTAINTY = """# two blocks
START STANDARD_DEVIATION
  std_multiplier 2
  C 0.25
  fixed_one 1
END STANDARD_DEVIATION
start covariance_matrix
  file "pair.mat"
  variance_multiplier 0.5
end covariance_matrix
"""
BINARY = (
    struct.pack("<3i", -1, -1, 1) + struct.pack("<id", 1, 2.0) + b"a".ljust(12) + b"a".ljust(20)
)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", WRITERS)
def test_every_form_that_pyemu_writes_is_read(tmp_path, name):
    WRITERS[name](pyemu.Matrix(VALUES, ROWS, COLUMNS), str(tmp_path / name))
    matrix = read_matrix(source(tmp_path / name))
    assert (matrix.rows, matrix.columns, matrix.dense().tolist()) == (
        ROWS,
        COLUMNS,
        VALUES.tolist(),
    )


def test_a_csv_file_may_have_a_member_in_each_column(tmp_path):
    file = written(tmp_path, "a.csv", "parnme,0,base\na,1.5,0\nb,0,4\nc,-2e-9,7")
    matrix = read_matrix(file, csv_by_rows=False)
    assert (matrix.rows, matrix.columns) == (ROWS, COLUMNS)
    assert matrix.dense().tolist() == VALUES.tolist()


def test_a_diagonal_matrix_lists_only_its_diagonal(tmp_path):
    text = "2 2 -1\n4\n9\n* row and column names\na\nb"
    assert read_matrix(written(tmp_path, "a.cov", text)).dense().tolist() == [[4, 0], [0, 9]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("1 2 -1\n4\n* row names\na\n* column names\na\nb", "diagonal matrix, but 1 rows and 2"),
        (struct.pack("<3i", -1, -1, 2) + BINARY[12:24] + BINARY[12:], "entries twice"),
    ],
)
def test_a_matrix_that_contradicts_itself_is_refused(tmp_path, content, message):
    with pytest.raises(FormatError, match=message):
        read_matrix(written(tmp_path, "a.mat", content))


def covariance(folder, text, wanted="bca"):
    written(folder, "pair.mat", PAIR)
    file = written(folder, "a.unc", text)
    return read_covariance(file, list(wanted), ["c", "x", "fixed_one", "y"], folder).toarray()


def test_an_uncertainty_file_joins_its_blocks_in_the_order_asked(tmp_path):
    assert covariance(tmp_path, UNCERTAINTY).tolist() == [[4.5, 0, 0.5], [0, 0.25, 0], [0.5, 0, 2]]


@pytest.mark.parametrize("keys", ["first_parameter X\nlast_parameter y", "parameter_list_file l"])
def test_a_block_may_give_its_matrix_to_other_names(tmp_path, keys):
    written(tmp_path, "l", "x\ny\n")
    text = UNCERTAINTY.replace("variance_multiplier 0.5", keys)
    assert covariance(tmp_path, text, "yx").tolist() == [[9, 1], [1, 4]]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("C 0.25", "d 0.25", "a.unc: has no variance for 'c'"),
        ("C 0.25", "c 0", "the variance of 'c' is not positive"),
        ("fixed_one", "a", "'a' is a duplicate"),
        ("pair.mat", "other.mat", "line 8: there is no file 'other.mat'"),
        ("end covariance_matrix", "", "line 7: this block has no END"),
    ],
)
def test_a_fault_in_an_uncertainty_file_is_named(tmp_path, old, new, message):
    with pytest.raises(FormatError, match=message):
        covariance(tmp_path, UNCERTAINTY.replace(old, new))


@settings(max_examples=200)
@given(content=damaged(PAIR) | damaged(BINARY))
def test_a_damaged_matrix_gives_a_message_or_its_names(tmp_path_factory, content):
    with suppress(FormatError):
        matrix = read_matrix(written(tmp_path_factory.getbasetemp(), "a.cov", content))
        assert matrix.dense().shape == (len(matrix.rows), len(matrix.columns))


@settings(max_examples=100)
@given(content=damaged(UNCERTAINTY))
def test_a_damaged_uncertainty_file_gives_a_message_or_variances(tmp_path_factory, content):
    with suppress(FormatError):
        assert (np.diag(covariance(tmp_path_factory.getbasetemp(), content)) > 0).all()
