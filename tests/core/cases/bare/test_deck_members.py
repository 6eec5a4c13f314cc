"""A member's deck, judged by what Flow and OPM's parser make of it."""

import pickle

import numpy as np
import pytest
import resfo

from etda_core.errors import InvalidInputError
from etda_core.formats.contents import SourceFile
from etda_core.formats.grids.eclipse import EclipseFile
from etda_core.models.simulators.programs.deck.member import DeckInput
from etda_core.models.simulators.programs.deck.messages import first_error
from etda_core.models.simulators.summary import whole_vectors
from etda_core.support.limits import Limits
from tests.core.cases.bare.deck_kit import (
    CELLS,
    FAULTS,
    ROCK,
    SHAPE,
    deck,
    edit,
    flow,
    init_of,
    input_of,
    needs_flow,
    translated,
)
from tests.core.cases.kit import write

FIELD = np.random.default_rng(1).uniform(0.5, 2, SHAPE)
FACTORS = {"permeability": FIELD, "porosity": FIELD**0.2, "vertical_ratio": np.array(3.0)}
EXPECTED = {"PERMX": FIELD, "PERMY": FIELD, "PERMZ": 3 * FIELD, "PORO": FIELD**0.2}
IN_ORDER = (
    "EQUALS\n PORO 0.2 /\n PERMX 50 /\n PERMX 80 2 3 1 2 1 1 /\n/\nCOPY\n PERMX PERMY /\n/\n"
    "BOX\n 1 2 1 1 2 2 /\nPERMX\n 7 9 /\nENDBOX\nCOPY\n PERMX PERMZ /\n/\n"
    "BOX\n 1 4 1 3 1 1 /\nMULTIPLY\n PERMZ 0.5 /\n/\n"
)
OPERATED = ROCK + "OPERATE\n PERMY 1 4 1 3 1 2 MULTA PORO 1000 5 /\n/\n"


def written(path, factors, **fields):
    given = {"type": "deck", "path": "M.DATA", "model": str(path), "multipliers": []} | fields
    target = path.parent.parent / "member" / "M.DATA"
    DeckInput.model_validate(given, context=path.parent).write_model(target, factors, for_run=True)
    return target


def parsed(path):
    parser, state = (pytest.importorskip(f"opm.io.{name}") for name in ("parser", "ecl_state"))
    return state.EclipseState(parser.Parser().parse(str(path)))


@needs_flow
@pytest.mark.parametrize(
    ("rock", "by_cell"),
    [
        (IN_ORDER, None),
        (OPERATED, ["PERMY"]),
        ("IMPORT\n 'ROCK.BIN' /\n" + ROCK[ROCK.index("COPY") :], None),
    ],
    ids=["boxes", "OPERATE", "IMPORT"],
)
def test_each_active_cell_is_multiplied_as_the_grid_section_leaves_it(tmp_path, rock, by_cell):
    active = np.arange(24) != 5
    path = deck(tmp_path, grid=f"{CELLS}ACTNUM\n 5*1 0 18*1 /\n{rock}")
    ramp = np.arange(1, 25, dtype=np.float32)
    resfo.write(tmp_path / "ROCK.BIN", [("PERMX   ", 10 * ramp), ("PORO    ", ramp / 100)])
    case = translated(path)
    assert case.simulator["inputs"][0].get("by_cell") == by_cell
    input_of(case).write_model(member := tmp_path / "member" / "M.DATA", FACTORS, for_run=True)

    before, after = init_of(path), init_of(member)
    for name, factors in EXPECTED.items():
        assert after[name] == pytest.approx(before[name] * factors.ravel()[active], rel=3e-7)
    assert case.arrays["permeability"].ravel()[active] == pytest.approx(before["PERMX"])
    assert (case.arrays["permeability_zones"].ravel() == active).all()


@pytest.mark.parametrize("by_cell", [[], list(EXPECTED)])
def test_no_digit_of_a_property_is_lost(tmp_path, by_cell):
    path = deck(tmp_path / "own")
    before, after = (
        parsed(one).field_props() for one in (path, written(path, FACTORS, by_cell=by_cell))
    )
    for name, factors in EXPECTED.items():
        expected = before.get_double_array(name) * factors.ravel()
        assert after.get_double_array(name) == pytest.approx(expected, rel=1e-14, abs=0)


@needs_flow
def test_multipliers_of_one_give_the_untouched_decks_summary(tmp_path):
    path = deck(tmp_path, grid=f"{CELLS}{OPERATED}{FAULTS}MULTFLT\n MID 0.1 /\n/\n")
    edit(path, "SCHEDULE", "SUMMARY\nWBHP\n/\nWWPR\n/\nFPR\nSCHEDULE")
    model = input_of(translated(path))
    assert model.reads() == [path]
    model = pickle.loads(pickle.dumps(model))  # as a cluster's job gets it
    ones = dict.fromkeys(FACTORS, np.ones(SHAPE)) | {"faults": np.ones(3)}
    model.write_model(member := tmp_path / "member" / "M.DATA", ones, for_run=True)
    own, found = (
        whole_vectors(flow(one), "", ["WBHP:*", "WWPR:*", "FPR"]) for one in (path, member)
    )
    assert len(own) == 35 and found == own


@needs_flow
def test_a_faults_multiplier_scales_what_the_deck_ends_with(tmp_path):
    multflt = "MULTFLT\n MID 0.5 /\n EAST 0.3 /\n/\nMULTFLT\n MID 0.2 /\n/\n"
    edited = "EDIT\nMULTFLT\n EAST 0.7 /\n/\n"
    path = deck(tmp_path / "own", grid=CELLS + ROCK + FAULTS + multflt + edited)
    names, factors = ["EAST", "GONE", "WEST", "MID"], np.array([2.0, 9, 0.01, 3])
    member = written(path, {"faults": factors}, faults=names)
    before, after = (init_of(one)["TRANX"].reshape(SHAPE)[..., :3] for one in (path, member))
    assert after == pytest.approx(before * [0.01, 3, 2], rel=3e-7)


def test_only_the_files_that_the_deck_reads_are_copied_from_wherever_they_are(tmp_path):
    porosity, _, rest = ROCK.partition("PERMX")
    grid = (
        "INCLUDE\n '$UP\\Cells.inc' /\ninclude -- remark\n sub/rock.inc /\n"
        "SKIP\nINCLUDE\n 'absent' /\nENDSKIP\n"
    )
    path = deck(tmp_path / "own", runspec="PATHS\n 'UP' '..\\SHARED' /\n/\n", grid=grid)
    nested = f"INCLUDE\n '{tmp_path}/else where/cells.inc' /\nPERMX{rest}"
    write(
        tmp_path,
        {"else where/cells.inc": porosity, "own/unread.inc": "", "own/sub/rock.inc": nested},
    )
    (tmp_path / "shared").mkdir()
    (tmp_path / "shared/cells.INC").write_bytes(CELLS.replace("\n", "\r\n").encode("utf-16"))
    files = {one: one.read_bytes() for one in tmp_path.rglob("*") if one.is_file()}

    member = written(path, FACTORS)
    made = {one for one in tmp_path.rglob("*") if one.is_file()} - files.keys()
    assert len(made) == 4 and all(one.is_relative_to(member.parent) for one in made)
    for one, content in files.items():
        assert one.read_bytes() == content
        one.unlink()
    plain = parsed(deck(tmp_path / "plain")).field_props().get_double_array("PORO")
    found = parsed(member).field_props().get_double_array("PORO")
    assert found == pytest.approx(plain * EXPECTED["PORO"].ravel())


@needs_flow
def test_a_grid_file_gives_the_mesh_in_map_coordinates(tmp_path):
    """The x axis points north, the y axis west, and the pillars lean along x."""
    pillars = [[50 * i, 40 * j, 2000, 50 * i + 8, 40 * j, 2010] for j in range(4) for i in range(5)]
    coord = "\n".join(" ".join(map(str, one)) for one in pillars)
    cells = f"COORD\n{coord} /\nZCORN\n 48*2000 96*2005 48*2010 /\n"
    axes = "MAPAXES\n 900 5000 1000 5000 1000 5100 /\n"
    egrid = flow(deck(tmp_path, "GRID.DATA", grid=axes + cells + ROCK), "--enable-dry-run=true")
    case = translated(deck(tmp_path, grid=f"GDFILE\n 'grid' /\n{ROCK}"))

    corners = [[1000, 5156], [1000, 5206], [960, 5206], [960, 5156]]
    expected = np.c_[corners, [[-2005, -2010]] * 4]
    source = SourceFile(egrid.with_suffix(".EGRID"), "")
    assert EclipseFile(source, Limits()).corners()[1, 0, 3] == pytest.approx(expected)
    assert case.arrays["mesh"][1, 0, 3] == pytest.approx(expected)
    rows = [
        line.split(",") for line in case.texts["observations.csv"].decode("utf-8-sig").splitlines()
    ]
    assert {tuple(map(float, row[-2:])) for row in rows if "WWPR:P2" in row} == {(980, 5179)}


@needs_flow
def test_what_overrides_a_multiplier_is_noted(tmp_path):
    edited = "EDIT\nMULTIPLY\n TRANY 2 /\n/\nEQUALS\n TRANX 5 1 1 /\n/\nPORV\n 24*900 /\n"
    path = deck(tmp_path, grid=f"{CELLS}{ROCK}{FAULTS}MULTFLT\n MID 0 /\n/\n{edited}")
    case = translated(edit(path, "OPEN 2* 0.2", "OPEN 1* 12 0.2"))
    notes = " ".join(case.notes)
    assert "sets TRANX" in notes and "sets PORV" in notes and "TRANY" not in notes
    assert "COMPDAT gives connection factors" in notes
    assert case.request["prior"]["log_faults_multiplier"]["names"] == ["WEST", "EAST"]


def test_all_that_cannot_be_handled_is_refused_at_once(tmp_path):
    runspec = "TITLE\n-- of the study\nRadial flow\nDUALPORO\nCOMPS\n 3 /\n"
    grid = f"{CELLS}{ROCK}CARFIN\n L 1 1 1 1 1 1 2 2 2 /\nENDFIN\nRPTGRID\n COARSEN\n/\n"
    path = deck(tmp_path, runspec=runspec, grid=grid, history="TSTEP\n 1 /\n")
    edit(path, "EQUIL", "RESTART\n BASE 3 /\nEQUIL")
    edit(path, "TSTEP", "PYACTION\n A SINGLE /\n 'a.py' /\nTSTEP")
    with pytest.raises(InvalidInputError) as caught:
        translated(path, command="/bin/true")
    lines = path.read_text().splitlines()
    for name in ("DUALPORO", "COMPS", "CARFIN", "RESTART", "PYACTION"):
        assert f"CASE.DATA, line {lines.index(name) + 1}: {name} " in str(caught.value)
    assert "has no history" in str(caught.value) and len(caught.value.faults) == 6


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("INIT\n", "INCLUDE\n 'no.inc' /\n", r"line 18: there is no file 'no.inc'"),
        ("INIT\n", "INCLUDE\n 'case.data' /\n", r"line 18: 'case.data' includes itself"),
        ("210 /\n/\n", "210 /\n", r"line \d+: WCONINJH is not closed before TSTEP"),
        ("ORAT 20", "ORAT 2O", r"line \d+: item 4, '2O', is not a number"),
        ("1 JAN 2020", "31 FEB 2020", r"line 11: '31 FEB 2020' is not a date"),
        ("END\n", "DATES\n 1 FEB 2020 /\n/\n", r"goes back from 2020-02-20 to 2020-02-01"),
        ("SCHEDULE\n", "", r"has no SCHEDULE section"),
        pytest.param("24*5 /", "23*5 1 1 /", r"does not run as it is: .*DZ", marks=needs_flow),
    ],
)
def test_a_mistake_in_the_deck_is_named(tmp_path, old, new, cause):
    with pytest.raises(InvalidInputError, match=cause):
        translated(edit(deck(tmp_path), old, new))


def test_eclipses_first_error_is_read_from_its_print_file(tmp_path):
    text = " @--WARNING\n @  LOW\n\n @--  ERROR  AT 0\n @   NO PORO\n @   IN GRID\n\n @--ERROR\n"
    write(tmp_path, {"CASE.PRT": text})
    assert first_error(tmp_path / "CASE.DATA") == "NO PORO IN GRID"
