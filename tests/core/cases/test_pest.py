import shutil
import struct
import tracemalloc

import numpy as np
import pytest

from etda_core import InvalidInputError
from etda_core.formats.reading import read_observations
from etda_core.runs.ensemble import EnsembleRun
from etda_core.support.limits import Limits
from tests.core.cases.kit import (
    PARAMETERS,
    pest_case,
    problem_of,
    translated,
    tried,
    with_tables,
    write,
)
from tests.core.formats.pest.kit import pyemu, source
from tests.core.models.simulators.kit import EXAMPLES

PAIR = "2 2 1\n0.04 0.03\n0.03 0.09\n* row and column names\nh\nk\n"


def drawn(path, **choices):
    """Return the prior's members by parameter."""
    problem = problem_of(path, **choices)
    values = EnsembleRun(problem).values()
    return {
        name: values[entry][:, column]
        for entry, prior in problem.parameters.priors.items()
        for column, name in enumerate(prior.names)
    }


def test_the_bounds_span_the_sigma_range_and_clip_the_members(tmp_path):
    prior = drawn(pest_case(tmp_path, "++par_sigma_range(6)"), members=4000)
    quantiles = [0.1587, 0.5, 0.8413]
    assert np.quantile(np.log10(prior["k"]), quantiles) == pytest.approx([0.5, 1, 1.5], abs=0.04)
    assert np.quantile(prior["h"], quantiles) == pytest.approx([2 / 3, 2, 10 / 3], abs=0.1)
    assert (prior["k"].min(), prior["h"].min()) == (1, 0)
    free = drawn(pest_case(tmp_path, "++ies_enforce_bounds(False)"), members=400)
    assert free["h"].min() < 0


def test_parcov_gives_the_covariance_of_the_transformed_parameters(tmp_path):
    blocks = "START COVARIANCE_MATRIX\nFILE pair.cov\nEND COVARIANCE_MATRIX\n"
    blocks += "START STANDARD_DEVIATION\nw 0.5\nEND STANDARD_DEVIATION"
    write(tmp_path, {"pair.cov": PAIR, "prior.unc": blocks})
    path = pest_case(tmp_path, "++parcov(PRIOR.UNC)", f"w none factor 0 -9 9 g 1 0 1\n{PARAMETERS}")
    prior = drawn(path, members=4000)
    covariance = np.cov([prior["h"], np.log10(prior["k"]), prior["w"]])
    expected = np.array([[0.04, 0.03, 0], [0.03, 0.09, 0], [0, 0, 0.25]])
    assert covariance == pytest.approx(expected, rel=0.1, abs=0.008)


def test_a_parameter_ensemble_is_the_prior_within_the_bounds(tmp_path):
    write(tmp_path, {"prior.csv": "real_name,H,f,K\n0,1,7,5\nbase,9,7,50\n2,3,7,0.1\n3,3,7,3"})
    parameters = f"{PARAMETERS}\nf fixed factor 1 1 1 g 1 0 1"
    path = pest_case(tmp_path, "++ies_par_en(prior.csv) ies_num_reals(3)", parameters)
    prior = drawn(path)
    assert prior["k"] == pytest.approx([5, 50, 1]) and prior["h"].tolist() == [1, 8, 3]
    assert list(problem_of(path).parameters.members) == ["0", "base", "2"]
    assert translated(path).simulator["scalars"]["f"] == {"value": 7}


def sparse_ensemble(folder, size):
    """It claims size × size numbers, and holds the first column's 3 and 4."""
    columns = [b"h", b"k", *(b"p%d" % one for one in range(size - 2))]
    content = struct.pack("<3iidid", -size, -size, 2, 1, 3.0, 2, 4.0)
    content += b"".join(name.ljust(12) for name in columns)
    (folder / "a.jcb").write_bytes(content + b"".join(b"%-20d" % row for row in range(size)))


@pytest.mark.parametrize("option", ["par_en", "obs_en", "weight_en", "restart_obs_en"])
def test_an_ensemble_that_claims_more_than_the_limit_is_refused(tmp_path, monkeypatch, option):
    monkeypatch.setenv("ETDA_MAX_UNPACKED_BYTES", "1e6")
    sparse_ensemble(tmp_path, 400)
    with pytest.raises(InvalidInputError, match=r"a\.jcb: 1,280,000 bytes for its 400 × 400"):
        translated(pest_case(tmp_path, f"++ies_{option}(a.jcb)"))


def test_only_the_columns_in_use_of_a_sparse_ensemble_are_filled_in(tmp_path):
    sparse_ensemble(tmp_path, 3000)
    path = pest_case(tmp_path, "++ies_par_en(a.jcb) ies_num_reals(4)")
    tracemalloc.start()
    case = translated(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert case.arrays["parameters"].ravel().tolist() == [3, 4, 0, 2] and peak < 3000**2 * 4


def test_the_model_gets_fixed_and_tied_parameters_scaled_and_offset(tmp_path):
    parameters = (
        "k log factor 10 1 1000 g -2 1 1\nf fixed factor 3 3 3 g 10 0 1\n"
        "t tied factor 5 1 9 g 1 100 1\nt k"
    )
    problem = problem_of(pest_case(tmp_path, "", parameters, "a 0 1 g\nb 0 1 g\nc 0 1 g"))
    output = problem.model.run({"parameters": np.array([[40.0]])})
    assert output.predictions.tolist() == [[-79, 30, 120]]


def test_weights_give_errors_forecasts_and_bounds(tmp_path):
    request = translated(pest_case(tmp_path, observations="a 20 0.5 less_than\nb 3 0 g")).request
    observations = request["observations"]
    assert observations["std"][0] == 2 and observations["assimilate"] == [True, False]
    assert observations["relations"] == ["<", "="] and observations["series"] == ["less_than", "g"]


def test_obscov_gives_correlated_errors(tmp_path):
    write(tmp_path, {"errors.cov": PAIR})
    parameters = f"{PARAMETERS}\nw none factor 0 -9 9 g 1 0 1"
    path = pest_case(tmp_path, "++obscov(errors.cov)", parameters, "k 1 9 g\nw 1 0 g\nh 1 9 g")
    observations = problem_of(path).observations.assimilated
    assert observations.covariance == pytest.approx(np.array([[0.09, 0.03], [0.03, 0.04]]))
    # A weight of 1 makes an error of 0.3 one of 1, and leaves the correlation at 0.5.
    path = pest_case(tmp_path, "++obscov(errors.cov)", parameters, "k 1 1 g\nw 1 0 g\nh 1 9 g")
    lowered = problem_of(path).observations.assimilated.covariance
    assert lowered == pytest.approx(np.array([[1, 0.1], [0.1, 0.04]]))


def test_a_small_obscov_among_many_outputs_forms_no_matrix_of_them_all(tmp_path):
    write(tmp_path, {"errors.cov": PAIR})
    rows = ["k 1 9 g", *(f"o{row} 0 0 g" for row in range(3000)), "h 1 1 g"]
    path = pest_case(tmp_path, "++obscov(errors.cov)", observations="\n".join(rows))
    assert translated(path).arrays["correlations"] == pytest.approx(np.array([[0, 3001, 0.5]]))
    observations = problem_of(path).observations
    assert observations.correlations.entries == 4
    assert observations.assimilated.covariance == pytest.approx(np.array([[0.09, 0.15], [0.15, 1]]))


@pytest.mark.parametrize("option", ["obscov", "parcov"])
def test_a_covariance_file_must_be_symmetric_and_fit_in_memory(tmp_path, monkeypatch, option):
    write(tmp_path, {"a.cov": PAIR.replace("0.04 0.03", "0.04 0")})
    path = pest_case(tmp_path, f"++{option}(a.cov)", observations="k 1 9 g\nh 1 9 g")
    with pytest.raises(InvalidInputError, match=r"a\.cov: is not symmetric.* 'k' and 'h'"):
        translated(path)
    write(tmp_path, {"a.cov": PAIR})
    monkeypatch.setenv("ETDA_MAX_MEMORY_BYTES", "200")
    with pytest.raises(InvalidInputError, match="link up to 2 values, is over the limit"):
        problem_of(path)


def test_the_case_sets_the_size_and_rounds_unless_the_command_line_does(tmp_path):
    path = pest_case(tmp_path, "++ies_num_reals(12)\n++random_seed(5)")
    request = translated(path, method=None, spare_seed=9).request
    assert (request["ensemble_size"], request["seed"]) == (12, 5)
    # PESTPP-IES 5.2.23 makes 12 runs, and 44 in each iteration.
    assert request["method"] == {"type": "auto", "max_model_runs": 100}
    request = translated(path, members=6, seed=1).request
    assert (request["ensemble_size"], request["seed"]) == (6, 1)
    assert request["method"] == {"type": "esmda", "steps": 2}
    path = pest_case(tmp_path, "++ies_lambda_mults(1,10) lambda_scale_fac(1) ies_subset_size(7)")
    assert translated(path, method=None).request["method"]["max_model_runs"] == 50 + 2 * 57


@pytest.mark.parametrize(
    ("options", "weight"), [("++noptmax(-1)", 1), ("++noptmax(-2)", 1), ("++noptmax(3)", 0)]
)
def test_a_case_that_asks_for_no_match_gets_none(tmp_path, options, weight):
    path = pest_case(tmp_path, options, observations=f"a 20 {weight} g\nb 3 0 g")
    problem = problem_of(path, method=None)
    assert (problem.request.method.type, problem.size) == ("none", 50)


def test_noptmax_0_is_matched_after_a_word_on_the_runs(tmp_path):
    case = translated(pest_case(tmp_path, "++noptmax(0) ies_num_reals(20)"), method=None)
    assert case.request["method"] == {"type": "auto", "max_model_runs": 180}
    assert case.notes[0].startswith("NOPTMAX is 0") and "up to 180 runs" in case.notes[0]


@pytest.mark.parametrize(
    "option",
    [
        *("ies_localizer(absent.mat)", "ies_no_noise(true)", "ies_n_iter_reinflate(2)"),
        *("ies_multimodal_alpha(0.2)", "ies_reg_factor(0.25)"),
    ],
)
def test_a_setting_of_the_search_gets_a_line_and_changes_nothing(tmp_path, option):
    plain = translated(pest_case(tmp_path)).request
    case = translated(pest_case(tmp_path, f"++{option}"))
    (note,) = case.notes
    assert case.request == plain and note.startswith(f"{option.partition('(')[0]} steers")


def test_an_option_of_another_program_is_not_taken_for_a_misspelling(tmp_path):
    assert translated(pest_case(tmp_path, "++sqp_restart_obs_en(x)")).unused == [
        "sqp_restart_obs_en"
    ]


def test_the_last_member_is_the_base_unless_the_case_has_none(tmp_path):
    prior = drawn(pest_case(tmp_path), members=5)
    assert (prior["k"][-1], prior["h"][-1]) == (10, 2)
    without = drawn(pest_case(tmp_path, "++ies_include_base(false)"), members=5)
    assert without["k"][-1] != 10 and without["k"][:-1].tolist() == prior["k"][:-1].tolist()
    write(tmp_path, {"prior.csv": "real_name,h,k\n0,1,5\n1,3,50\n2,3,7"})
    path = pest_case(tmp_path, "++ies_par_en(prior.csv)")
    assert list(problem_of(path).parameters.members) == ["0", "1", "base"]
    assert drawn(path)["k"] == pytest.approx([5, 50, 10])


def test_a_fixed_parameter_has_each_members_own_value(tmp_path):
    write(tmp_path, {"prior.csv": "real_name,k,f\n0,5,7\n1,6,8\nbase,7,9"})
    parameters = "k log factor 10 1 1000 g 1 0 1\nf fixed factor 1 1 1 g 10 0 1"
    problem = problem_of(pest_case(tmp_path, "++ies_par_en(prior.csv)", parameters))
    run = EnsembleRun(problem)
    found = [run.evaluate(rows)["predictions"][0].tolist() for rows in run.batches()]
    assert np.array(found) == pytest.approx(np.array([[5, 70], [6, 80], [7, 90]]))


def test_a_group_is_tied_to_its_first_and_a_parent_keeps_the_tied_within_bounds(tmp_path):
    parameters = "k none factor 10 0 40 g 1 0 1\nh none factor 2 1 3 G 1 0 1"
    path = pest_case(tmp_path, "++tie_by_group(true)", parameters)
    assert problem_of(path).model.run({"parameters": np.array([[30.0]])}).predictions[0, 1] == 6
    assert drawn(path, members=200)["k"].max() > 15
    path = pest_case(tmp_path, "++tie_by_group(true) enforce_tied_bounds(true)", parameters)
    prior = drawn(path, members=200)
    assert (list(prior), prior["k"].min(), prior["k"].max()) == (["k"], 5, 15)


def test_the_error_is_the_larger_of_the_noise_and_one_over_the_weight(tmp_path):
    rows = "na,2,0.1,na,0.1\nb,3,10,g,0.5"
    path = with_tables(tmp_path, "obsnme,obsval,weight,obgnme,standard_deviation", rows)
    observations = problem_of(path).observations
    assert (list(observations.names), observations.std.tolist()) == (["na", "b"], [10, 0.5])
    uploaded = read_observations(
        source(tmp_path / "obs.csv"), columns={}, side_files={}, limits=Limits()
    )
    assert uploaded.std.tolist() == [10, 0.5]


def ensemble_file(folder, name, values):
    rows = (",".join(map(str, (number, *row))) for number, row in enumerate(values))
    write(folder, {name: "\n".join(["real_name,k_out,h_out", *rows])})


def test_a_noise_ensemble_gives_the_errors_their_correlation_and_any_shift(tmp_path):
    path = pest_case(tmp_path, "++ies_obs_en(noise.csv)", observations="k_out 20 9 g\nh_out 3 9 g")
    covariance = np.array([[4, 1.8], [1.8, 1]])
    noisy = np.random.default_rng(0).multivariate_normal([20, 5], covariance, 2000)
    ensemble_file(tmp_path, "noise.csv", noisy)
    observations = problem_of(path).observations
    # Three standard errors.
    assert observations.assimilated.covariance == pytest.approx(covariance, rel=0.1)
    assert observations.values[0] == 20 and observations.values[1] == pytest.approx(5, abs=0.07)
    ensemble_file(tmp_path, "noise.csv", [[20, 3]] * 4)
    assert problem_of(path).observations.std == pytest.approx([1 / 9, 1 / 9])


def test_a_weight_ensemble_is_followed_if_its_members_agree(tmp_path):
    path = pest_case(tmp_path, "++ies_weight_ensemble(weights.csv)")
    ensemble_file(tmp_path, "weights.csv", [[4, 0]] * 3)
    observations = problem_of(path).observations
    assert observations.std[0] == 0.25 and observations.assimilate.tolist() == [True, False]
    ensemble_file(tmp_path, "weights.csv", [[4, 1], [4, 2]])
    with pytest.raises(InvalidInputError, match="the weight of 'h_out' differs between members"):
        translated(path)


@pytest.mark.parametrize(
    ("options", "text"),
    [
        ("++tpl_force_decimal(true)", " " * 17 + "0.00001"),
        ("++tpl_force_decimal(true) fill_tpl_zeros(true)", "0" * 18 + ".00001"),
    ],
)
def test_numbers_are_written_as_the_case_asks(tmp_path, options, text):
    path = pest_case(tmp_path, options, "k none factor 1e-5 0 1 g 1 0 1", "a 1 1 g")
    trial = tried(path)
    line = (trial.folder / "in.txt").read_text().splitlines()[0]
    assert line == text and trial.predictions.tolist() == [1e-5]


def test_pyemus_columns_locate_parameters_and_observations(tmp_path):
    columns = "parnme,partrans,parval1,parlbnd,parubnd,x,y\nk,log,10,1,99,5,6\nh,none,2,0,8,,"
    rows = "a,2,1,g,1,2,31\nb,3,1,g,,,60"
    problem = problem_of(
        with_tables(tmp_path, "obsnme,obsval,weight,obgnme,x,y,time", rows, columns)
    )
    np.testing.assert_equal(problem.parameters.locations(), [[5, 6], [np.nan, np.nan]])
    np.testing.assert_equal(problem.observations.table.locations, [[1, 2], [np.nan, np.nan]])
    assert problem.observations.table.times.tolist() == [31, 60]


def test_harmless_settings_are_listed_once(tmp_path):
    options = "++ies_num_threads(4)\n++ies_no_noise(false) panther_echo(1)\n* regularisation\n1 1"
    (note,) = translated(pest_case(tmp_path, options)).notes
    assert note.endswith(": ies_num_threads, ies_no_noise, panther_echo, * regularisation.")


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("version", [1, 2])
def test_a_case_that_pyemu_rewrote_is_the_same_case(tmp_path, version):
    shutil.copytree(EXAMPLES / "pest", tmp_path, dirs_exist_ok=True)
    path = tmp_path / "rating.pst"
    path.write_text(path.read_text().replace("1.0D+03", "1000"))
    pyemu.Pst(str(path)).write(str(tmp_path / "new.pst"), version=version)
    old, new = translated(path), translated(tmp_path / "new.pst")
    for part in ("prior", "observations", "method", "ensemble_size"):
        assert new.request[part] == old.request[part]
    for part in ("scalars", "steps", "inputs", "outputs"):
        assert new.simulator[part] == old.simulator[part]


def test_all_that_is_refused_comes_in_one_message(tmp_path):
    options = "++da_observation_cycle_table(c.csv)\n++ies_num_real(5)\n++parcov(absent.unc)"
    path = pest_case(tmp_path, options, command="run.bat")
    write(tmp_path, {"in.tpl": "ptf ~\n~k ~\n~hh ~", "out.ins": "pif ~\nl1 !k_out!"})
    with pytest.raises(InvalidInputError) as caught:
        translated(path)
    assert [line.partition(". ")[0] for line in str(caught.value).splitlines()] == [
        "case.pst, line 15: da_observation_cycle_table would change the answer, and etda lacks it",
        "case.pst, line 16: the option 'ies_num_real' is not known",
        "case.pst, line 17: there is no file 'absent.unc'",
        "in.tpl, line 3: 'hh' is not a parameter of case.pst",
        "case.pst, line 9: no instruction file reads 'h_out'",
        "case.pst, line 11: 'run.bat' is for Windows, or absent",
    ]


def test_a_service_may_have_a_program_that_this_machine_lacks(tmp_path):
    (note,) = translated(pest_case(tmp_path, command="run.bat"), runs_here=False).notes
    assert note.startswith("case.pst, line 11: 'run.bat' is for Windows")


def test_only_settings_that_would_act_are_refused(tmp_path):
    idle = "++ies_multimodal_alpha(1.0) ies_reinflate_factor(1) ies_localizer_forgive_missing(true)"
    translated(pest_case(tmp_path, f"{idle}\n* observation groups\ng\nregul_k k.cov"))
    for acting in ("++da_hotstart_cycle(2)", "* observation groups\nG g.cov"):
        with pytest.raises(InvalidInputError, match=r"case.pst, line 1[56]: "):
            translated(pest_case(tmp_path, acting))


@pytest.mark.parametrize("outside", ["../x", "/tmp/x", "a\\..\\..\\x", "C:\\x"])
@pytest.mark.parametrize("files", ["in.tpl {}\nout.ins out.txt", "in.tpl in.txt\nout.ins {}"])
def test_no_model_file_may_be_outside_the_runs_folder(tmp_path, files, outside):
    with pytest.raises(InvalidInputError, match=r"case.pst, line 1[34]: .* is outside the run's"):
        translated(pest_case(tmp_path, files=files.format(outside)))


def test_a_link_in_the_case_is_copied_and_not_written_through(tmp_path):
    write(tmp_path, {"shared/in.txt": "mine", "shared/out.txt": "mine"})
    path = pest_case(
        tmp_path / "case",
        command="cp d/in.txt d/out.txt",
        files="in.tpl d/in.txt\nout.ins d/out.txt",
    )
    (tmp_path / "case" / "d").symlink_to(tmp_path / "shared")
    (tmp_path / "case" / "loop").symlink_to(tmp_path / "case")
    assert tried(path).predictions.tolist() == [10, 2]
    assert [one.read_text() for one in (tmp_path / "shared").iterdir()] == ["mine", "mine"]


def test_paths_and_programs_are_found_as_on_windows(tmp_path):
    write(
        tmp_path,
        {"bin/first": "#!/bin/sh\ncp Model/in.txt x", "case/Go": "#!/bin/sh\nmv x Out.TXT"},
    )
    write(tmp_path, {"case/Model/keep": ""})
    files = "IN.TPL model\\in.txt\n.\\out.ins out.txt"
    path = pest_case(tmp_path / "case", command="..\\bin\\first\ngo > nul", files=files)
    assert tried(path).predictions.tolist() == [10, 2]


@pytest.mark.parametrize(
    "command",
    [
        "cp.exe in.txt out.txt",
        "bin\\Copy.EXE in.txt Bin\\new.txt && cat bin\\new.txt > out.txt",
        "nice ./bin/copy in.txt out.txt 2>&1",
    ],
)
def test_each_word_of_a_command_is_found_as_on_windows(tmp_path, command):
    write(tmp_path, {"bin/copy": '#!/bin/sh\ncp "$@"', "bin/copy.exe": "MZ"})
    (tmp_path / "bin/copy.exe").chmod(0o755)
    assert tried(pest_case(tmp_path, command=command)).predictions.tolist() == [10, 2]


def test_a_run_gets_its_own_copy_of_the_files_that_it_names_outside(tmp_path):
    script = "cat ../../first $1 > out.txt; echo 0 > ../../first"
    write(tmp_path, {"first": "5\n", "a/data/second": "6\n", "a/case/run.sh": script})
    path = pest_case(tmp_path / "a/data/../case", command="sh run.sh ..\\data\\second")
    assert tried(path).predictions.tolist() == [5, 6]
    assert (tmp_path / "first").read_text() == "5\n"


def test_an_old_output_never_passes_for_a_new_one(tmp_path):
    write(tmp_path, {"OUT.txt": "1\n2"})
    assert tried(pest_case(tmp_path, command="true")).cause == "the simulator did not write OUT.txt"


def test_the_freyberg_case_runs_on_its_stored_outputs(sample_data, tmp_path):
    stored, folder = sample_data / "pest_cases" / "freyberg6", tmp_path / "case"
    shutil.copytree(stored, folder, copy_function=shutil.copyfile)
    folder.chmod(0o755)
    path = folder / "freyberg6_run_ies.pst"
    with pytest.raises(InvalidInputError, match=r"line 9: there is no file 'prior.jcb'"):
        translated(path)
    path.write_text(path.read_text().replace("ies_par_en", "# "))
    write(folder, {"mf6": f"#!/bin/sh\ncp {stored}/heads.csv {stored}/sfr.csv {stored}/*.lst ."})

    trial = tried(path)

    _, *expected = (stored / "freyberg6_run_ies.base.obs.csv").read_text().split()[1].split(",")
    assert trial.predictions == pytest.approx(np.array(expected, dtype=float), rel=5e-6)
    assert np.loadtxt(trial.folder / "npf_k33_0.dat") == pytest.approx(np.full((40, 20), 0.3))
