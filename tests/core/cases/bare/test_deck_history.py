"""Which observations a deck, a table and a summary file give."""

import csv
import io

import pytest

from etda_core.cases.bare.deck.history import from_deck
from etda_core.cases.bare.deck.schedule import Schedule
from etda_core.cases.base import Case
from etda_core.errors import InvalidInputError
from etda_core.formats.contents import SourceFile
from etda_core.models.simulators.programs.deck.keywords import Keywords
from etda_core.models.simulators.summary import read_summary, whole_vectors
from tests.core.cases.bare.deck_kit import WELLS, deck, edit, flow, needs_flow, translated
from tests.core.cases.kit import write

EVENTFUL = """WCONHIST
 'P*' OPEN ORAT 10 1 4* 190 /  both
/
WCONINJH
 INJ WATER 1* 30 210 /
/
TSTEP
 2*10 /
WHISTCTL
 RESV /
WCONINJH
 INJ WATER 1* 30 210 /
/
wconhist
 'P1' 1* ORAT
   2*6 /
/
WELOPEN
 P2 SHUT /
/
DATES
 1 'FEB' 2020 '12:00:00' /
/
WHISTCTL
 NONE /
WELOPEN
 P2 OPEN /
 P1 SHUT 0 0 1 /
/
WCONINJH
 INJ WATER OPEN 25 205 6* BHP /
/
TSTEP
 0.5 /
WLIST
 '*OUT' NEW P2 /
/
WCONHIST
 '*OUT' OPEN ORAT 0 0 4* 180 /
/
WELOPEN
 P1 SHUT 0 0 2 /
/
TSTEP
 1 /
WCONPROD
 P2 OPEN ORAT 5 /
/
WCONINJH
 INJ WATER STOP 25 205 /
/
TSTEP
 1 /
"""
CARRIED = {"WWPR:P1": 1, "WBHP:P1": 190, "WWPR:P2": 1, "WBHP:P2": 190, "WBHP:INJ": 210}
EXPECTED = {
    "2020-01-11": CARRIED,
    "2020-01-21": CARRIED,
    "2020-02-01T12:00:00": {"WOPR:P1": 6, "WWPR:P1": 6, "WBHP:INJ": 210},
    "2020-02-02": {"WOPR:P1": 6, "WWPR:P1": 6, "WWPR:P2": 1, "WBHP:P2": 190, "WWIR:INJ": 25},
    "2020-02-03": {"WWIR:INJ": 25},
}


def history_of(path):
    return from_deck(Case(path), Schedule(Keywords(SourceFile(path, path.name))))


def rows_of(case):
    rows = csv.DictReader(io.StringIO(case.texts["observations.csv"].decode("utf-8-sig")))
    return {(row["key"], row["date"]): row for row in rows}


def test_the_history_leaves_out_shut_wells_and_what_controls_each(tmp_path):
    found = {}
    for key, date, value in history_of(deck(tmp_path, history=EVENTFUL)):
        found.setdefault(date, {})[key] = value
    assert found == EXPECTED


@needs_flow
def test_the_history_is_that_of_flows_own_vectors(tmp_path):
    asked = "".join(f"{one}H\n/\n" for one in ("WOPR", "WWPR", "WWIR", "WBHP"))
    path = edit(deck(tmp_path, history=EVENTFUL), "SCHEDULE", f"SUMMARY\n{asked}SCHEDULE")
    keys, dates, values = zip(*history_of(path), strict=True)
    own = read_summary(flow(path), "", [key.replace(":", "H:") for key in keys], dates)
    assert own == pytest.approx(values)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_deck_as_windows_saves_it_has_the_same_history(tmp_path, encoding):
    clean = history_of(path := deck(tmp_path, history=EVENTFUL))
    text = path.read_text().replace(" ", "\t").replace("\n", " -- Brønn's 1/2\r\n")
    path.write_bytes(text.encode(encoding))
    assert history_of(path) == clean


def test_an_action_is_no_history_and_laboratory_steps_are_hours(tmp_path):
    action = "ACTIONX\n A /\n FPR < 1 /\n/\nWELOPEN\n P1 SHUT /\n/\nENDACTIO\nTSTEP"
    found = history_of(edit(deck(tmp_path, runspec="LAB\n"), "TSTEP", action))
    assert ("WBHP:P1", "2020-01-03T02:00:00", 190) in found


@needs_flow
def test_errors_are_in_the_decks_units_and_the_last_fifth_is_held_out(tmp_path):
    rows = rows_of(translated(deck(tmp_path, runspec="FIELD\n"), relative_error={"WWPR": 0.5}))
    errors = {key: float(row["std"]) for (key, _), row in rows.items()}
    # 2% of the median of the liquid rates 20 and 10 is 0.3.
    assert errors == {"WWPR:P1": 0.3, "WWPR:P2": 0.5, "WBHP:P1": 30, "WBHP:INJ": 30}
    held = {date for (_, date), row in rows.items() if row["assimilate"] == "false"}
    assert held == {"2020-02-20"}


@needs_flow
def test_a_table_adds_to_the_history_or_replaces_it(tmp_path):
    table = (
        "well;vector;date;value;error\np1;wbhp;21.01.2020;188,5;3\nP2;WWCT;31.01.2020;0,1;0,02\n"
    )
    write(tmp_path, {"data.csv": table})
    rows = rows_of(translated(path := deck(tmp_path), "data.csv"))
    own = {("WBHP:P1", "2020-01-21"): ("188.5", "3.0"), ("WWCT:P2", "2020-01-31"): ("0.1", "0.02")}
    assert len(rows) == 21 and {one: (rows[one]["value"], rows[one]["std"]) for one in own} == own
    rows = rows_of(translated(path, "data.csv", history=False, error={"wbhp": 7}))
    assert {one: row["std"] for one, row in rows.items()} == dict(
        zip(own, ["7.0", "0.02"], strict=True)
    )


def test_each_row_that_the_deck_cannot_answer_is_named(tmp_path):
    rows = {
        "WOPR:P9,2020-01-11": "the deck has no well 'P9'",
        "WOPR:P1,2020-01-12": "the deck has no report step at 2020-01-12",
        "WOPR:P1,2021-01-01": "2021-01-01 is not within the deck's schedule",
        '"BPR:5,1,1",2020-01-11': "'BPR:5,1,1' is outside the grid",
        "INCLUDE,2020-01-11": "'INCLUDE' is not a summary vector's key",
    }
    write(tmp_path, {"data.csv": "key,date,value\n" + "".join(f"{row},1\n" for row in rows)})
    with pytest.raises(InvalidInputError) as caught:
        translated(deck(tmp_path), "data.csv")
    for line, cause in enumerate(rows.values(), 2):
        assert f"data.csv, line {line}: {cause}" in str(caught.value)


def test_wells_that_the_summary_would_confuse_are_refused(tmp_path):
    path = edit(edit(deck(tmp_path), " P1 ", " PRODUCER1 "), " P2 ", " PRODUCER2 ")
    with pytest.raises(InvalidInputError, match="'PRODUCER1', 'PRODUCER2' cannot be told apart"):
        translated(path)


@needs_flow
def test_a_summary_file_gives_what_the_deck_does_not_control(tmp_path):
    controls = (
        "WCONPROD\n P1 OPEN BHP 5* 190 /\n P2 SHUT ORAT 5 /\n/\n"
        "WCONINJE\n INJ WATER OPEN RATE 30 /\n/\nTSTEP\n 2*10 /\n"
    )
    truth = deck(tmp_path / "truth", wells=WELLS, history=controls)
    edit(truth, "SCHEDULE", "SUMMARY\nWOPR\n/\nWBHP\n/\nWWIR\n/\nSCHEDULE")
    own = whole_vectors(flow(truth), "", ["WOPR:P1", "WBHP:INJ"])
    rows = rows_of(translated(path := deck(tmp_path, history=controls), "truth/CASE.UNSMRY"))
    assert {"@".join(one): float(row["value"]) for one, row in rows.items()} == own
    with pytest.raises(InvalidInputError, match="but the deck's units are FIELD"):
        translated(edit(path, "UNIFOUT", "FIELD"), "truth/CASE.SMSPEC")
