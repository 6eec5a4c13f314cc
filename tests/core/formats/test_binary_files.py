import gzip
import io
import pickle
import tracemalloc
import zipfile
from dataclasses import replace

import numpy as np
import pytest

from etda_core.errors import LimitError
from etda_core.formats.reading import describe, read_array
from tests.core.formats.files import (
    LIMITS,
    array_of,
    parts_of,
    refusal,
    saved,
    workbook,
    written,
    zipped,
)

GRID = np.arange(24.0).reshape(2, 3, 4)
SHEET = "xl/worksheets/sheet1.xml"


@pytest.mark.parametrize("save", [np.save, np.savez, np.savez_compressed])
@pytest.mark.parametrize(
    "array",
    [GRID, np.asfortranarray(GRID), GRID.astype(">f8"), GRID.astype("i2"), GRID > 3, np.array(2.0)],
)
def test_any_real_array_becomes_float64(tmp_path, save, array):
    source = saved(tmp_path, written(save, array))
    np.testing.assert_array_equal(array_of(source).values, array.astype(float), strict=True)
    assert describe(source, LIMITS).shape == list(array.shape)


@pytest.mark.parametrize("save", [np.save, np.savez])
def test_a_stored_ensemble_is_mapped_and_not_copied(tmp_path, save):
    source = saved(tmp_path, written(save, np.ones((100, 10_000))))
    tracemalloc.start()
    values = array_of(source).values
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < values.nbytes / 10
    assert not values.flags.writeable


def test_a_key_chooses_among_arrays(tmp_path):
    source = saved(tmp_path, written(np.savez, Perm=GRID, poro=GRID + 1))
    np.testing.assert_array_equal(array_of(source, "PERM").values, GRID)
    assert "'Perm', 'poro'" in refusal(array_of, source)
    assert "has no array 'k'" in refusal(array_of, source, "k")


@pytest.mark.parametrize("members", [[4, 2], ["4", "2"]])
def test_an_array_called_members_names_the_rows(tmp_path, members):
    source = saved(tmp_path, written(np.savez, members=members, predictions=GRID[:, 0]))
    assert array_of(source).row_names == ("4", "2")


def claiming(shape):
    header = {"descr": "<f8", "fortran_order": False, "shape": shape}
    return written(np.lib.format.write_array_header_1_0, header) + bytes(64)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (written(np.savez, k=np.array([{}])), "'k' holds pickled Python objects"),
        (written(np.save, np.array([1j])), "not real numbers"),
        (written(np.save, np.empty((0, 3))), "is empty"),
        (claiming((1000, 1000)), "is cut short"),
        (zipped({"k.npy": claiming((-1, -8))}), "is cut short"),
        (written(np.savez, k=GRID)[:-30], "damaged or cut short"),
        (written(np.savez, k=GRID).replace(GRID[1].tobytes(), GRID[0].tobytes()), "damaged"),
        (zipped({"k.npy": claiming((8,))}, zipfile.ZIP_BZIP2), "other than deflate"),
        (zipped({"heads.csv": "1"}), "neither npz nor xlsx"),
        (pickle.dumps(GRID), "is a Python pickle"),
        (gzip.compress(b"1,2"), "is a compressed file"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "is an xls"),
        (b"[[1, 2]]", "is JSON"),
        (bytes(range(256)), "is a binary file"),
        (b"Dear reader,\nthis is a letter.\nGoodbye\n", "is text without a column of numbers"),
        (b"", "is empty"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_unusable_file_is_refused_at_upload_for_what_it_is(tmp_path, content, message):
    assert message in refusal(describe, saved(tmp_path, content), LIMITS)


@pytest.mark.parametrize(
    "content",
    [
        claiming((10**6, 10**6)),
        zipped({"k.npy": claiming((10**6, 10**6))}),
        written(np.savez_compressed, k=np.zeros(200_000)),
        written(np.savez_compressed, k=np.zeros(200_000, dtype=bool)),
    ],
    ids=["npy header", "npz header", "compressed", "widened"],
)
def test_an_array_over_the_limit_is_refused_unread(tmp_path, content):
    source, limits = saved(tmp_path, content), replace(LIMITS, unpacked_bytes=10**6)
    assert "MAX_UNPACKED_BYTES" in refusal(read_array, source, None, limits, kind=LimitError)


def with_sheet(rows, before=""):
    """Return a workbook whose sheet claims to fill all of a spreadsheet's cells."""
    body = f'<dimension ref="A1:XFD1048576"/><sheetData>{rows}</sheetData>'
    parts = parts_of(workbook(Data=[[1]]))
    return zipped(parts | {SHEET: f"{before}<worksheet>{body}</worksheet>"})


def row(number, column, content="<v>2</v>"):
    return f'<row r="{number}"><c r="{column}{number}">{content}</c></row>'


def test_the_size_that_a_sheet_claims_is_ignored(tmp_path):
    source = saved(tmp_path, with_sheet(row(1, "A") + row(2, "XFD", "") + row(10**9, "A")))
    assert array_of(source).values.tolist() == [[2], [2]]


def test_a_sparse_sheet_counts_with_its_gaps(tmp_path):
    rows = row(1, "XFD") + "".join(row(number, "A") for number in range(2, 2000))
    assert "MAX_XLSX_BYTES" in refusal(array_of, saved(tmp_path, with_sheet(rows)), kind=LimitError)


def test_a_workbook_over_the_limit_is_refused_unread(tmp_path):
    source, limits = saved(tmp_path, with_sheet("<" * 10**6)), replace(LIMITS, xlsx_bytes=10**6)
    assert "MAX_XLSX_BYTES" in refusal(describe, source, limits, kind=LimitError)


def test_xml_entities_are_never_expanded(tmp_path):
    content = with_sheet(row(1, "A", "<v>&a;</v>"), '<!DOCTYPE w [<!ENTITY a "1">]>')
    assert "declares XML entities" in refusal(array_of, saved(tmp_path, content))


def test_a_formula_gives_its_stored_value_and_is_refused_without_one(tmp_path):
    stored = saved(tmp_path, with_sheet(row(1, "A", "<f>1+1</f><v>2</v>")))
    assert array_of(stored).values.tolist() == [[2]]
    unsaved = saved(tmp_path, workbook(Data=[["a", "b"], [1, "=1+1"]]))
    assert "line 2: '=formula never calculated' in column 'b'" in refusal(array_of, unsaved)


def test_hidden_sheets_are_passed_over(tmp_path):
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(workbook(Old=[[1]], New=[[2]])))
    book.active = 1
    book["Old"].sheet_state = "hidden"
    assert array_of(saved(tmp_path, written(book.save))).values.tolist() == [[2]]
