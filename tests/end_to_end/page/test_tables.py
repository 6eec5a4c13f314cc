"""Tables that need the user's word: a doubt, a choice of rows, a ground level and a sheet."""

import re
from pathlib import Path

import pytest
from playwright.sync_api import expect

from tests.core.formats.files import workbook
from tests.end_to_end.page.kit import field, press, written

TABLES = Path(__file__).parents[1] / "field_tables"
WELLS = [line.split(",") for line in (TABLES / "clean.csv").read_text().splitlines()]
HEADS = [float(row[3]) for row in WELLS[1:]]


def choose_file(page, file):
    page.locator("#files").set_input_files(file)


def drafted_heads(page, words):
    expect(page.locator("#assumed")).to_contain_text(words)
    expect(page.locator("#assumed")).to_be_visible()
    return written(page)["observations"]["values"]


def test_a_doubt_comes_first_until_the_head_is_named(page, service):
    page.goto(service.url)
    choose_file(page, TABLES / "unknown_header.csv")
    doubts = page.get_by_role("region", name="Check this first")
    expect(doubts).to_contain_text("'lev_va' is taken as the values")
    assert doubts.bounding_box()["y"] < page.locator("#columns").bounding_box()["y"]
    expect(doubts).to_contain_text("If it is right, name it with Head.")
    field(page, "Unit").select_option("m")
    drafted_heads(page, "in m.")
    assert written(page)["observations"]["doubts"]

    press(page, "lev_va is the head")
    expect(doubts).to_be_hidden()
    assert "doubts" not in written(page)["observations"]


def test_rows_are_chosen_by_their_code(page, service):
    page.goto(service.url)
    choose_file(page, TABLES / "codes.csv")
    expect(page.locator("#columns")).to_contain_text("'62610' in 20, '62611' in 20, '72019' in 20")
    press(page, "Keep rows by")
    expect(field(page, "Keep rows by")).to_be_focused()
    field(page, "Keep rows by").select_option("parameter_code")
    field(page, "With the value").select_option("62611")
    expect(page.locator("#request")).to_have_value(re.compile(r"820\.72"))
    assert drafted_heads(page, "in ft.") == HEADS


def test_depths_get_their_ground_from_a_sheet_of_another_file(page, service):
    depths = [
        float(row.split(",")[3]) for row in (TABLES / "depth_bls.csv").read_text().splitlines()[1:]
    ]
    levels = [
        [*row[:3], float(row[3]) + depth] for row, depth in zip(WELLS[1:], depths, strict=True)
    ]
    book = workbook(Notes=[["year"], [2024]], Survey=[["well", "x", "y", "Cote"], *levels])
    page.goto(service.url)
    choose_file(page, {"name": "survey.xlsx", "mimeType": "application/zip", "buffer": book})
    field(page, "Sheet of survey.xlsx").select_option("Survey")
    drafted_heads(page, "'Cote'")
    choose_file(page, TABLES / "depth_bls.csv")
    expect(page.locator("#columns")).to_contain_text("is a depth below ground")
    field(page, "Places").select_option(label="survey.xlsx")
    field(page, "Ground, for depths").select_option("Cote")
    assert drafted_heads(page, "less the depths") == pytest.approx(HEADS)
