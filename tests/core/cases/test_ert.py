import json
import os
import shutil
import subprocess
from contextlib import suppress
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings

from etda_core import InvalidInputError
from etda_core.cases.check_run import run_once
from etda_core.cases.ert import plugins
from etda_core.cases.ert.scalars import distribution
from etda_core.formats.case_files import Place
from etda_core.formats.contents import SourceFile
from etda_core.formats.reading import read_array
from etda_core.models.simulators.inputs.scalars import Scalar
from etda_core.priors.scalar import ScalarPrior
from etda_core.runs.ensemble import EnsembleRun
from etda_core.support.limits import Limits
from tests.core.cases.kit import ert_case, problem_of, translated, tried, write
from tests.core.formats.files import egrid
from tests.core.formats.pest.kit import damaged
from tests.core.models.simulators.kit import EXAMPLES
from tests.core.models.simulators.test_summary import write_case

SCORES = [-2.5, -0.7, 0.1, 1.3]
# What ERT 23 makes of these scores.
QUANTILES = {
    "RAW": [-2.5, -0.7, 0.1, 1.3],
    "NORMAL 1 2": [-4, -0.4, 1.2, 3.6],
    "LOGNORMAL 1 0.5": [0.778800783, 1.91554083, 2.85765112, 5.20697983],
    "TRUNCATED_NORMAL 1 2 0 3": [0, 0, 1.2, 3],
    "UNIFORM -1 3": [-0.975161339, -0.0321453911, 1.15931135, 2.61279806],
    "LOGUNIF 0.1 100": [0.104382813, 0.531974673, 4.16373913, 51.2387523],
    "TRIANGULAR 0 1 4": [0.157602859, 0.98379602, 1.65009235, 2.92222182],
    "DUNIF 5 1 9": [1, 3, 5, 9],
    "ERRF 1 3 0.5 2": [1.31731051, 1.92034433, 2.23582284, 2.63187975],
    "DERRF 6 1 3 -0.5 0.8": [1, 1, 1.4, 3],
}
CHAIN = """\
DEFINE <WHERE> deep/er  -- a comment
INCLUDE more/steps.ert
SETENV GREETING "good $USER_NAME"
RUN_TEMPLATE note.template <WHERE>/note-<IENS>.txt
FORWARD_MODEL MAKE_DIRECTORY(<DIRECTORY>=made/here)
FORWARD_MODEL COPY_DIRECTORY(<FROM>=<CONFIG_PATH>/more, <TO>=made)
FORWARD_MODEL SYMLINK(<TARGET>=../../../priors.txt, <LINKNAME>=linked)
FORWARD_MODEL TEMPLATE_RENDER(<INPUT_FILES>=<CONFIG_PATH>/extra.yml, \\
    <TEMPLATE_FILE>=<CONFIG_PATH>/sum.jinja, <OUTPUT_FILE>=<RUNPATH>/sum.txt)
FORWARD_MODEL MOVE_FILE(<FROM>=sum.txt, <TO>=made)
FORWARD_MODEL CAREFUL_COPY_FILE(<FROM>=linked, <TO>=out.txt)
FORWARD_MODEL DELETE_FILE(<FILES>=a.txt)
FORWARD_MODEL SAY(<WORDS>="two, words")
"""
CHAIN_FILES = {
    "more/steps.ert": "INSTALL_JOB SAY SAY\nDEFINE <LATE> <A> at <ITER>",
    "more/SAY": 'EXECUTABLE say\nARGLIST <WORDS> <N> "--flag"\nDEFAULT <N> 7\nSTDOUT said\nENV E e',
    "more/say": '#!/bin/sh\necho "$1|$2|$3|$GREETING|$E|$_ERT_REALIZATION_NUMBER"',
    "note.template": "<LATE>, <B>, <OTHER>",
    "extra.yml": "add: 0.5",
    "sum.jinja": "{{ parameters.A.value + extra.add }}",
}
CHAIN_PRIORS = "A NORMAL 1 2\nB CONST 3 -- remark\n\nC-2 LOGUNIF 10 1000"
FIELD = (
    f"GRID {EXAMPLES}/ert/FIVESPOT.EGRID\nFIELD PERMX PARAMETER k.{{}} MIN:50 MAX:150 "
    f"INIT_FILES:{EXAMPLES}/ert/fields/permx%d.grdecl INIT_TRANSFORM:LOG10 OUTPUT_TRANSFORM:POW10"
)
REPORT_STEPS = {
    "observations.txt": "\n".join(
        f"GENERAL_OBSERVATION O{n} {{ DATA = R; RESTART = {n}; VALUE = 2; ERROR = 1; "
        "INDEX_LIST = 1; };"
        for n in (1, 3)
    ),
    "results/r1": "10\n11",
    "results/r3": "30\n31",
}
BY_STEP = (
    "GEN_DATA R RESULT_FILE:results/r%d REPORT_STEPS:1-3\n"
    "FORWARD_MODEL COPY_DIRECTORY(<FROM>=<CONFIG_PATH>/results, <TO>=.)"
)
CLIMBING = (
    "RUNPATH ../output/real-<IENS>\nRUN_TEMPLATE deck model/DECK\n"
    "INSTALL_JOB READ READ\nFORWARD_MODEL READ(<FILE>=../../ert/first)"
)
CLIMBING_FILES = {
    "READ": "EXECUTABLE read\nARGLIST <FILE>",
    "read": "#!/bin/sh\n(cat $1; cd model; cat $(cat DECK)) > out.txt",
    "first": "7\n",
    "deck": "../../../include/second",
    "../include/second": "8\n",
    "observations.txt": "GENERAL_OBSERVATION O { DATA=OUT; VALUE=2; ERROR=1; INDEX_LIST=1; };",
}
ASK_ERT = """
import json, sys, warnings, numpy
from ert.config import ErtConfig
from ert.config.distribution import get_distribution
from ert.plugins import get_site_plugins
paths, lines, scores = json.load(sys.stdin)
warnings.simplefilter("ignore")
read = ErtConfig.with_plugins(get_site_plugins()).from_file
steps = [[step.name for step in read(path).forward_model_steps] for path in paths]
maps = [get_distribution(name, list(map(float, rest))) for name, *rest in map(str.split, lines)]
print(json.dumps([steps, [one.transform_numpy(numpy.array(scores)).tolist() for one in maps]]))
"""


def quantiles(line, scores):
    spec = Scalar.model_validate(
        {"drawn": distribution(line.split(), Place(SourceFile(Path(), "")))}
    )
    return ScalarPrior("x", spec.drawn).physical("standard", np.array(scores)[:, None])


@pytest.mark.parametrize("line", QUANTILES)
def test_each_distribution_has_erts_quantiles(line):
    assert quantiles(line, SCORES) == pytest.approx(QUANTILES[line], rel=1e-7)


@pytest.mark.skipif("ERT_PYTHON" not in os.environ, reason="ERT_PYTHON names no Python with ert")
def test_ert_itself_takes_these_cases_and_has_these_quantiles(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(Path(os.environ["ERT_PYTHON"]).parent), prepend=":")
    paths = [
        EXAMPLES / "ert" / "fivespot.ert",
        ert_case(tmp_path / "chain", CHAIN, CHAIN_PRIORS, CHAIN_FILES),
        ert_case(tmp_path / "field", FIELD.format("roff")),
        design_case(tmp_path / "design", DESIGN),
        ert_case(tmp_path / "steps", BY_STEP, files=REPORT_STEPS),
        ert_case(tmp_path / "climbing/ert", CLIMBING, files=CLIMBING_FILES),
    ]
    scores = np.linspace(-5, 5, 1000).tolist()
    question = json.dumps([list(map(str, paths)), list(QUANTILES), scores])
    command = [os.environ["ERT_PYTHON"], "-c", ASK_ERT]
    answer = subprocess.check_output(command, input=question, text=True, cwd=tmp_path)
    steps, values = json.loads(answer.splitlines()[-1])
    assert steps == [[one["name"] for one in translated(p).simulator["steps"]] for p in paths]
    for line, expected in zip(QUANTILES, values, strict=True):
        assert quantiles(line, scores) == pytest.approx(expected, rel=1e-9), line


def test_a_chain_of_steps_leaves_the_folder_that_ert_would(tmp_path, monkeypatch):
    monkeypatch.setenv("USER_NAME", "day")
    problem = problem_of(ert_case(tmp_path / "my case", CHAIN, CHAIN_PRIORS, CHAIN_FILES))
    problem.model.runner.keeps_folders = True

    output = problem.model.run_members(
        {"A": np.array([1.25]), "C_2": np.array([100.0])}, np.array([2]), 1, False
    )

    assert output.predictions.tolist() == [[1.25]], output.failures
    folder = problem.model.runner.folder_of(2, 1)
    expected = {
        "parameters.txt": "GROUP:A 1.25\nGROUP:B 3\nGROUP:C-2 100\nLOG10_GROUP:C-2 2\n",
        "deep/er/note-2.txt": "1.25 at 1, 3, <OTHER>",
        "made/sum.txt": "1.75",
        "made/more/say": CHAIN_FILES["more/say"],
        "linked": CHAIN_PRIORS,
        "said.8": "two, words|7|--flag|good day|e|2\n",
    }
    assert {name: (folder / name).read_text() for name in expected} == expected
    parameters = json.loads((folder / "parameters.json").read_text())
    assert parameters == {"A": {"value": 1.25}, "B": {"value": 3}, "C-2": {"value": 100}}
    assert (folder / "made/here").is_dir() and not (folder / "a.txt").exists()


def test_paths_that_climb_out_of_the_runpath_find_what_they_would_there(tmp_path):
    path = ert_case(tmp_path / "ert", CLIMBING, files=CLIMBING_FILES)
    problem = problem_of(path)
    assert problem.model.run({"A": np.ones(1)}).predictions.tolist() == [[8]]
    assert (tried(path).folder / "out.txt").read_text() == "7\n8\n"
    assert (tmp_path / "include/second").exists() and not (tmp_path / "output").exists()


def test_a_template_for_older_ert_finds_its_parameters_by_group(tmp_path):
    line = "FORWARD_MODEL TEMPLATE_RENDER(<TEMPLATE_FILE>=<CONFIG_PATH>/t, <OUTPUT_FILE>=out.txt)"
    trial = tried(ert_case(tmp_path, line, files={"t": "{{ parameters.GROUP.A + 2 }}"}))
    assert trial.predictions.tolist() == [3]
    written = json.loads((trial.folder / "parameters.json").read_text())
    assert written == {"A": {"value": 1}, "GROUP": {"A": 1}, "GROUP:A": 1}


@pytest.mark.parametrize("suffix", ["grdecl", "bgrdecl", "roff", "roff_ascii"])
def test_a_field_is_updated_as_its_logarithm_and_written_within_its_limits(tmp_path, suffix):
    path = ert_case(tmp_path, FIELD.format(suffix))
    first = np.loadtxt(EXAMPLES / "ert/fields/permx0.grdecl", skiprows=1, comments="/")
    assert EnsembleRun(problem_of(path)).values()["PERMX"][0, 0] == pytest.approx(np.log10(first))
    file = SourceFile(tried(path).folder / f"k.{suffix}", f"k.{suffix}")
    written = read_array(file, "PERMX", Limits()).values
    assert written.ravel() == pytest.approx(first.clip(50, 150).ravel(), rel=1e-6)


def test_a_field_value_that_its_transform_cannot_take_is_named(tmp_path):
    lines = FIELD.format("roff").replace(f"{EXAMPLES}/ert/fields/", "")
    files = {f"permx{n}.grdecl": f"PERMX\n9*1 {2 - n} 215*1 /" for n in range(4)}
    with pytest.raises(InvalidInputError, match=r"permx2.grdecl: the active cell 10 is 0"):
        translated(ert_case(tmp_path, lines, files=files))


def test_general_data_is_read_from_each_report_steps_file(tmp_path):
    path = ert_case(tmp_path, BY_STEP, files=REPORT_STEPS)
    assert tried(path).predictions.tolist() == [11, 31]
    write(tmp_path, {"results/r3_active": "1\n0"})
    assert "'O3[1]' is NaN" in tried(path).cause


def test_a_time_map_dates_the_observations_that_give_a_report_step(tmp_path):
    files = {
        "observations.txt": "SUMMARY_OBSERVATION O { KEY=FOPR; RESTART=2; VALUE=1; ERROR=1; };",
        "times": "2020-01-01\n2020-02-01\n2020-03-01",
    }
    problem = problem_of(ert_case(tmp_path, "ECLBASE CASE\nTIME_MAP times", files=files))
    assert problem.observations.table.dates == ("2020-03-01",)


def test_a_reference_case_dates_them_too_and_other_dates_are_interpolated(tmp_path):
    write_case(tmp_path / "REFERENCE", [[5], [15]])
    (tmp_path / "run").mkdir()
    write_case(tmp_path / "run" / "CASE", [[10], [20]])
    observed = "SUMMARY_OBSERVATION O { KEY=BPR:2,2,1; RESTART=2; VALUE=1; ERROR=1; };"
    lines = "ECLBASE CASE\nREFCASE REFERENCE.DATA\n"
    lines += "FORWARD_MODEL COPY_DIRECTORY(<FROM>=<CONFIG_PATH>/run/, <TO>=.)"
    path = ert_case(tmp_path, lines, files={"observations.txt": observed})
    assert "no report step at 2020-01-16" in tried(path).cause
    assert run_once(problem_of(path, interpolate=True)).predictions.tolist() == [45]


@pytest.mark.skipif(not shutil.which("flow"), reason="OPM Flow is not installed")
def test_flows_files_serve_rft_and_breakthrough_observations(tmp_path):
    shutil.copytree(EXAMPLES / "ert", tmp_path, dirs_exist_ok=True)
    deck = (tmp_path / "FIVESPOT.DATA").read_text().replace("\nFOPR", "\nBPR\n 15 1 1 /\n/\nFOPR")
    observed = (
        "RFT_OBSERVATION R { WELL=P2; PROPERTY=PRESSURE; EAST=290; NORTH=10; TVD=2005; VALUE=1; @\n"
        "SUMMARY_OBSERVATION S { KEY=BPR:15,1,1; VALUE=1; @\n"
        "BREAKTHROUGH_OBSERVATION B { KEY=WWCT:P1; THRESHOLD=2; @"
    ).replace("@", "DATE=2020-03-31; ERROR=1; };")
    deck = deck.replace("TSTEP", "WRFTPLT\n 'P*' REPT /\n/\nTSTEP")
    write(tmp_path, {"FIVESPOT.DATA": deck, "observations.txt": observed})
    test, cell, delay = tried(path := tmp_path / "fivespot.ert").predictions
    assert test == pytest.approx(cell) and delay == 900 - 90
    # The cells are 20 wide. The RFT point has its own place, and P1 is in the first cell.
    assert problem_of(path).observations.table.locations.tolist() == [
        [290, 10],
        [290, 10],
        [10, 10],
    ]

    path.write_text(f"{path.read_text()}\nZONEMAP <CONFIG_PATH>/zones.txt")
    write(tmp_path, {"zones.txt": "1 Upper Both -- a remark\n2 Lower Both"})
    for zone, cause in (("Both", None), ("Lower", "is in layer 1, which is not in its zone")):
        write(
            tmp_path, {"observations.txt": observed.replace("WELL=P2;", f"WELL=P2; ZONE={zone};")}
        )
        found = tried(path).cause
        assert found.endswith(cause) if cause else found is None


def test_a_group_that_is_not_updated_keeps_each_members_draw(tmp_path):
    files = {"kept.txt": "K UNIFORM 5 6", "a.template": "<K>"}
    problem = problem_of(ert_case(tmp_path, "GEN_KW KEPT kept.txt UPDATE:FALSE", files=files))

    def run(values, member, round):
        return problem.model.run_members(values, np.array([member]), round, False)

    first, other, again = (
        run({"A": np.ones(1)}, *at).predictions for at in ((0, 0), (1, 0), (0, 3))
    )
    assert list(problem.request.prior) == ["A"]
    assert 5 < first == again != other < 6


def test_the_runs_settings_are_followed_and_the_others_listed(tmp_path):
    lines = "MIN_REALIZATIONS 70%\nRANDOM_SEED 12\nMAX_RUNTIME 9\nMAX_SUBMIT 3\nENKF_ALPHA 5\n"
    lines += "SUBMIT_SLEEP 1\nENSPATH a\nENSPATH b\nRUNPATH /x/%d"
    case = translated(ert_case(tmp_path, lines), members=20)
    assert [case.request[key] for key in ("ensemble_size", "min_members", "seed")] == [20, 14, 12]
    assert (case.simulator["time_limit"], case.simulator["retries"]) == (9, 2)
    assert case.request["observations"]["outlier_threshold"] == 5
    assert case.notes[0].endswith(": SUBMIT_SLEEP, ENSPATH.")


def test_all_that_is_refused_comes_in_one_message(tmp_path):
    lines = "INCLUDE other.ert\nHOOK_WORKFLOW w PRE_SIMULATION\nGEN_KV X\nFORWARD_MODEL ABSENT"
    priors = "A NORMAL 1\nB UNIFORM 2 1\nC BETA 1 2"
    with pytest.raises(InvalidInputError) as caught:
        translated(ert_case(tmp_path, lines, priors, {"other.ert": "\nSEISMIC TOP"}))
    assert [line.partition(". ")[0] for line in str(caught.value).splitlines()] == [
        "other.ert, line 2: 'SEISMIC TOP' would change the answer, and etda lacks it",
        "case.ert, line 8: the keyword 'GEN_KV' is not known",
        "priors.txt, line 1: 'NORMAL 1' is not a NORMAL",
        "priors.txt, line 2: in 'UNIFORM 2 1', low: low (2) is not below high (1)",
        "priors.txt, line 3: 'BETA' is not a distribution",
        "case.ert, line 9: there is no step 'ABSENT'",
        "case.ert, line 7: there is no workflow 'w'",
    ]


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("INCLUDE case.ert", "line 6: 'case.ert' includes itself"),
        ("DEFINE <X> a<X>\nRUNPATH <X>", "line 7: '<X>' is defined by itself"),
        ('SETENV A "b', "line 6: the quote in '\"b' is not closed"),
        ("FORWARD_MODEL FLOW(<A>=1", "line 6: 'FLOW\\(<A>=1' is not a step"),
        ("FORWARD_MODEL COPY_FILE(<TO>=x)", "line 6: COPY_FILE needs <FROM>"),
    ],
)
def test_a_fault_of_syntax_is_named_with_its_line(tmp_path, lines, message):
    with pytest.raises(InvalidInputError, match=f"case.ert, {message}"):
        translated(ert_case(tmp_path, lines))


@pytest.mark.parametrize(
    "lines",
    [
        ["DEFINE x0_ ab", *(f"DEFINE x{n + 1}_ x{n}_x{n}_" for n in range(40))],
        ["DEFINE <0> ab", *(f"DEFINE <{n + 1}> <{n}><{n}>" for n in range(40))],
        [*(f"DEFINE x{n}_ x{n + 1}_x{n + 1}_" for n in range(40)), "RUNPATH x0_"],
        [*(f"DEFINE <{n}> <{n + 1}><{n + 1}>" for n in range(40)), "RUNPATH <0>"],
        [f"DEFINE <0> {'a' * 10**5}", *["SETENV A <0>"] * 200],
    ],
    ids=["bare", "bracketed", "bare, on use", "bracketed, on use", "many uses"],
)
def test_definitions_that_keep_growing_are_refused_by_name(tmp_path, lines):
    with pytest.raises(InvalidInputError, match=r"case\.ert, line \d+: with '.+', the definitions"):
        translated(ert_case(tmp_path, "\n".join(lines)))


def test_a_broken_jinja_template_names_its_line_and_text(tmp_path):
    files = CHAIN_FILES | {"sum.jinja": "fine\n{{ parameters.B.C.D }}"}
    cause = tried(ert_case(tmp_path, CHAIN, CHAIN_PRIORS, files)).cause
    assert cause.startswith("sum.jinja, line 2: ") and "{{ parameters.B.C.D }}" in cause


@pytest.mark.parametrize("outside", ["../x", "<CONFIG_PATH>/x", "<RUNPATH>/../x"])
@pytest.mark.parametrize(
    "line",
    [
        "RUN_TEMPLATE a.template {}",
        "GEN_KW_EXPORT_NAME {}",
        "DATA_FILE a.template\nECLBASE {}",
        "GEN_DATA OUT RESULT_FILE:{}",
        "FORWARD_MODEL COPY_FILE(<FROM>=a.txt, <TO>={})",
        "FORWARD_MODEL MOVE_FILE(<FROM>={}, <TO>=b)",
        "FORWARD_MODEL DELETE_DIRECTORY(<DIRECTORY>={})",
        "FORWARD_MODEL SYMLINK(<TARGET>=a.txt, <LINKNAME>={})",
        "FORWARD_MODEL TEMPLATE_RENDER(<TEMPLATE_FILE>=a.txt, <OUTPUT_FILE>={})",
    ],
)
def test_no_path_that_is_written_may_be_outside_the_runs_folder(tmp_path, line, outside):
    with pytest.raises(InvalidInputError, match=r"case.ert, line [67]: .* is outside the run's"):
        translated(ert_case(tmp_path, line.format(outside)))


@settings(max_examples=40)
@given(config=damaged(CHAIN), priors=damaged(CHAIN_PRIORS), job=damaged(CHAIN_FILES["more/SAY"]))
def test_damage_gives_a_message_or_a_case_that_can_be_saved(tmp_path_factory, config, priors, job):
    shutil.rmtree(folder := tmp_path_factory.getbasetemp() / "damaged", ignore_errors=True)
    path = ert_case(folder, CHAIN, CHAIN_PRIORS, CHAIN_FILES)
    whole = path.read_bytes().replace(CHAIN.encode(), config)
    for file, content in (
        (path, whole),
        (folder / "priors.txt", priors),
        (folder / "more/SAY", job),
    ):
        clean = file.read_bytes()
        file.write_bytes(content)
        with suppress(InvalidInputError):
            assert json.loads(translated(path).files()["request.json"])["prior"]
        file.write_bytes(clean)


def test_an_unresolved_variable_is_not_set_and_an_unknown_name_stays(tmp_path):
    lines = "SETENV PRICE $unknown_name/5\nINSTALL_JOB SAY SAY\nFORWARD_MODEL SAY(<GIVEN>=x)"
    job = (
        "EXECUTABLE say\nSTDOUT said\nENV A <ABSENT>\nENV B <GIVEN>\nENV C <IENS>\nENV D a<ABSENT>"
    )
    files = {"SAY": job, "say": '#!/bin/sh\necho "${A-unset} $B $C $D $PRICE"'}
    said = (tried(ert_case(tmp_path, lines, files=files)).folder / "said.1").read_text()
    assert said == "unset x 0 a<ABSENT> $unknown_name/5\n"


def test_a_field_may_have_a_grid_of_its_own(tmp_path):
    (tmp_path / "box.EGRID").write_bytes(egrid())
    files = {f"k{member}.grdecl": f"K 6*{member} /" for member in range(4)}
    lines = (
        f"{FIELD.format('roff')}\nFIELD K PARAMETER K.grdecl INIT_FILES:k%d.grdecl GRID:box.EGRID"
    )
    priors = problem_of(ert_case(tmp_path, lines, files=files)).parameters.priors
    assert (priors["K"].shape, priors["PERMX"].shape) == ((1, 2, 3), (1, 15, 15))


def test_a_surface_is_written_as_it_was_read_and_lies_where_its_nodes_do(tmp_path):
    header = "-996 2 10 -20\n100 120 200 180\n3 90 100 200\n0 0 0 0 0 0 0\n"
    files = {f"top{n}.irap": f"{header}{n} 1 2\n9999900 4 5" for n in range(4)}
    lines = "SURFACE TOP INIT_FILES:top%d.irap OUTPUT_FILE:out/top.irap BASE_SURFACE:top1.irap"
    problem = problem_of(ert_case(tmp_path, lines, files=files))
    nodes = [[100 + 20 * j, 200 + 10 * i] for j in range(2) for i in range(3)]
    np.testing.assert_allclose(problem.parameters.priors["TOP"].locations(), nodes)
    written = (run_once(problem).folder / "out/top.irap").read_text()
    assert list(map(float, written.split())) == list(map(float, files["top0.irap"].split()))


def design_case(folder, rows, options=""):
    book = openpyxl.Workbook()
    book.active.title = "DesignSheet"
    for row in rows:
        book.active.append(row)
    book.create_sheet("Defaults").append(["SEED", 1])
    book["Defaults"].append(["RATE", 2.5])
    path = ert_case(
        folder,
        f"DESIGN_MATRIX design.xlsx DEFAULT_SHEET:Defaults {options}\nRUN_TEMPLATE note note.txt",
        "A NORMAL 1 2\nB NORMAL 0 1",
        {"note": "<IENS> <A> <NAME> <SEED> <RATE>"},
    )
    book.save(folder / "design.xlsx")
    return path


DESIGN = [
    ["REAL", "A", "NAME", "SEED"],
    [1, 0.5, "low", 12345678],
    [3, 7.5, "high", 2],
    [4, 1, "x", 3],
]


def test_a_design_matrix_gives_its_realizations_numbers_and_text(tmp_path):
    problem = problem_of(design_case(tmp_path, DESIGN))
    assert (problem.size, list(problem.request.prior)) == (2, ["B"])
    folder = run_once(problem).folder
    assert (folder / "note.txt").read_text() == "1 0.5 low 12345678 2.5"
    lines = (folder / "parameters.txt").read_text().splitlines()
    assert lines == ["GROUP:B 0", "A 0.5", "NAME low", "SEED 12345678", "RATE 2.5"]
    assert '"value": 12345678\n' in (folder / "parameters.json").read_text()
    assert EnsembleRun(problem).evaluate(slice(1, 2))["predictions"].tolist() == [[7.5]]
    sampled = translated(design_case(tmp_path, DESIGN, "PRIORITY:sampled"))
    assert list(sampled.request["prior"]) == ["A", "B"]


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ([5, None, "y", 1], "design.xlsx, line 5: 'A' has no value"),
        ([4, 1, "y", 1], "REAL must give each row its own number"),
        ([5, 1, "y", 1, 9], "line 5: the column of '9' has no name"),
    ],
)
def test_a_faulty_design_matrix_is_refused(tmp_path, row, cause):
    with pytest.raises(InvalidInputError, match=cause):
        translated(design_case(tmp_path, [*DESIGN, row]))


def test_text_among_a_design_matrixs_numbers_gets_a_line(tmp_path):
    rows = [["REAL", "RATE", "KIND"], [0, "1,5", "low"], [1, 2, "high"]]
    notes = translated(design_case(tmp_path, rows)).notes
    assert [note.split("'")[1] for note in notes if "plain number" in note] == ["RATE"]


@pytest.mark.parametrize("path", ["wells.inc", "<CONFIG_PATH>/wells.inc", "../../../wells.inc"])
def test_a_well_is_located_by_the_schedule_that_the_deck_includes(tmp_path, path):
    observed = "SUMMARY_OBSERVATION S { KEY=WOPR:Ø1; VALUE=2; ERROR=1; DATE=2020-01-11; };"
    files = {f"k{n}.grdecl": f"K 6*{n} /" for n in range(4)} | {
        "observations.txt": observed,
        "D.DATA": f"SCHEDULE\nINCLUDE -- the wells\n '{path}' /",
        "wells.inc": "WELSPECS\n 'Ø1' G 1 1 /\n/\nCOMPDAT\n 'Ø1' 2 2 1 1 /\n 'Ø1' 3 2 1 1 /\n/",
    }
    lines = "GRID box.EGRID\nECLBASE D\nDATA_FILE D.DATA\n"
    lines += "FIELD K PARAMETER K.grdecl INIT_FILES:k%d.grdecl"
    (tmp_path / "box.EGRID").write_bytes(egrid(MAPAXES=[0, 1, 0, 0, 1, 0]))
    located = problem_of(ert_case(tmp_path, lines, files=files)).observations.table.locations
    assert located.tolist() == [[20, 30]], "between its two cells, which are 10 × 20"


def test_eclipse_is_started_by_eclrun(tmp_path, monkeypatch):
    write(tmp_path, {"bin/eclrun": '#!/bin/sh\necho "$@" > called'})
    monkeypatch.setenv("PATH", f"{tmp_path}/bin:{os.environ['PATH']}")
    path = ert_case(tmp_path, "ECLBASE model/D-<IENS>\nFORWARD_MODEL ECLIPSE100(<VERSION>=2022.2)")
    called = (tried(path).folder / "called").read_text()
    assert called == "eclipse --version 2022.2 model/D-0.DATA --summary-conversion no\n"


PLUGIN = """
import ert, shutil

class Say(ert.ForwardModelStepPlugin):
    def __init__(self):
        assert shutil.which("fm_dispatch.py"), "as res2df does, it looks for a program beside ERT"
        command = ["sh", "-c", "echo $0 $1 $TONE > said", "<WORD>", "<OTHER>"]
        super().__init__(name="SAY", command=command, default_mapping={"<OTHER>": "7"})

@ert.plugin(name="say")
def installable_forward_model_steps():
    return [Say]

@ert.plugin(name="say")
def forward_model_configuration():
    return {"SAY": {"tone": "soft"}}
"""


@pytest.mark.skipif("ERT_PYTHON" not in os.environ, reason="ERT_PYTHON names no Python with ert")
def test_a_step_of_an_installed_plugin_is_run(tmp_path, monkeypatch):
    about = {"METADATA": "Name: say\nVersion: 1", "entry_points.txt": "[ert]\nsay = say"}
    files = {f"site/say-1.dist-info/{name}": text for name, text in about.items()}
    write(tmp_path, files | {"site/say.py": PLUGIN})
    monkeypatch.setenv("PYTHONPATH", str(tmp_path / "site"))
    plugins._listing.cache_clear()
    trial = tried(ert_case(tmp_path, "FORWARD_MODEL SAY(<WORD>=hello)"))
    assert (trial.folder / "said").read_text() == "hello 7 soft\n"


def test_a_script_of_erts_is_refused_unless_it_can_change_no_answer(tmp_path):
    hooks = "LOAD_WORKFLOW_JOB OWN\nHOOK_WORKFLOW_JOB a WF_CREATE_CASE_METADATA x PRE_SIMULATION\n"
    files = {"OWN": "INTERNAL True\nSCRIPT own.py"}
    case = translated(
        ert_case(tmp_path, f"{hooks}HOOK_WORKFLOW_JOB b OWN POST_EXPERIMENT", files=files)
    )
    assert case.unused == ["the workflow job WF_CREATE_CASE_METADATA", "the workflow b"]
    with pytest.raises(InvalidInputError, match="line 8: the workflow job 'OWN' is a script that"):
        translated(ert_case(tmp_path, f"{hooks}HOOK_WORKFLOW_JOB b OWN PRE_UPDATE"))


@pytest.mark.parametrize(
    ("setting", "localization"),
    [
        ("STD_ENKF LOCALIZATION True", {"type": "adaptive"}),
        ("STD_ENKF LOCALIZATION False", None),
        ("PARAMETERS GEN_KW ADAPTIVE", {"type": "adaptive"}),
        ("PARAMETERS FIELD DISTANCE", {"type": "distance", "radius": 3000}),
    ],
)
def test_localization_is_followed_under_esmda_and_else_gets_a_line(tmp_path, setting, localization):
    path = ert_case(tmp_path, f"{FIELD.format('roff')}\nANALYSIS_SET_VAR {setting}")
    assert translated(path).request["method"].get("localization") == localization
    case = translated(path, method=None)
    assert case.request["method"] == {"type": "auto"}
    assert case.notes[0].startswith("LOCALIZATION steers") == bool(localization)


def test_auto_scale_has_the_models_error_learnt(tmp_path):
    path = ert_case(tmp_path, "ANALYSIS_SET_VAR OBSERVATIONS AUTO_SCALE O*")
    assert problem_of(path, method=None).request.observations.model_error == "learn"
