"""A bare MODFLOW 6 model, against the same model edited as its author would edit it."""

import pickle
import sys

import numpy as np
import pytest

from etda_core.errors import InvalidInputError
from tests.core.cases.bare.modflow_kit import (
    HEADS,
    blocks,
    flow,
    grid,
    model,
    needs_mf6,
    own_heads,
    problem_of,
    run,
    translated,
)
from tests.core.cases.kit import write

pytestmark = needs_mf6
SERIES = blocks(attributes="NAME s\nMETHOD stepwise", timeseries="0 {0}\n6 {1}\n40 {1}")
MAPS = "BEGIN attributes\nNAME s\nMETHOD stepwise\nEND attributes\n" + blocks(
    time_0="CONSTANT {0}", time_6="CONSTANT {1}", time_40="CONSTANT {1}"
)


def at_the_wells(main):
    heads = own_heads(main)
    return [heads[2, 0, 0, 1], heads[3, 1, 2, 3]]


def listed(options="", most=2, **periods):
    return blocks(options=options, dimensions=f"MAXBOUND {most}", **periods)


def stream(k):
    reaches = f"1 1 2 2 100 2 0.001 9 1 {k} 0.03 1 1 0\n2 NONE 100 2 0.001 8 1 0 0.03 1 1 0"
    return blocks(
        options="",
        dimensions="NREACHES 2",
        packagedata=reaches,
        connectiondata="1 -2\n2 1",
        period_1="1 INFLOW 500",
    )


def lake(leakance):
    return blocks(
        options="",
        dimensions="NLAKES 1\nNOUTLETS 0\nNTABLES 0",
        packagedata="1 22 1",
        connectiondata=f"1 1 1 2 3 VERTICAL {leakance} 0 0 0 0",
        period_1="1 STATUS CONSTANT\n1 STAGE 22",
    )


def test_multipliers_of_1_change_no_digit(tmp_path):
    main = model(tmp_path / "m")
    before = {path: path.read_bytes() for path in main.parent.iterdir()}
    assert run(main).predictions[0].tolist() == at_the_wells(main)
    assert {path: path.read_bytes() for path in main.parent.iterdir()} == before


def doubled(text):
    return text.replace("FACTOR 2", "FACTOR 4").replace("CONSTANT 3", "CONSTANT 6")


BY_CELL = np.ones((1, 3, 4)) + 2 * (np.arange(12) == 6).reshape(3, 4)
EDITS = {
    "k, with k22 but not k33": (
        {"k": 2},
        {"m_npf": flow(more="k22\nCONSTANT 3")},
        {
            "m_npf": doubled(flow(more="k22\nCONSTANT 3"))[:-13]
            + "k33 LAYERED\nOPEN/CLOSE k.txt FACTOR 2\nCONSTANT 3\nEND griddata\n"
        },
    ),
    "k, beside ratios": (
        {"k": 2, "k33": 5},
        {"m_npf": flow("K22OVERK\nK33OVERK", "k22\nCONSTANT 0.5\nk33\nCONSTANT 0.1")},
        {"m_npf": doubled(flow("K22OVERK\nK33OVERK", "k22\nCONSTANT 0.5\nk33\nCONSTANT 0.25"))},
    ),
    "storage, up to the most specific yield": (
        {"ss": 10, "sy": 4},
        {},
        {
            "m_sto": blocks(
                options="",
                griddata="iconvert LAYERED\nCONSTANT 1\nCONSTANT 0\n"
                "ss\nCONSTANT 1e-3\nsy\nCONSTANT 0.5",
                period_1="STEADY-STATE",
                period_2="TRANSIENT",
            )
        },
    ),
    "recharge arrays, which carry on": (
        {"recharge": 2, "recharge_by_period": [1, 0.5, 3]},
        {},
        {
            "m_rch": blocks(
                options="READASARRAYS",
                period_1="recharge\nCONSTANT 1e-3",
                period_2="recharge\nOPEN/CLOSE k.txt FACTOR 2e-4",
                period_3="recharge\nOPEN/CLOSE k.txt FACTOR 12e-4",
            )
        },
    ),
    "a recharge list in another file": (
        {"recharge": BY_CELL, "recharge_by_period": [1, 1, 2]},
        {"m_rch": listed(period_1="OPEN/CLOSE r.txt"), "r_txt": "1 2 3 1e-3\n1 1 1 2e-3"},
        {"m_rch": listed(period_1="1 2 3 3e-3\n1 1 1 2e-3", period_3="1 2 3 6e-3\n1 1 1 4e-3")},
    ),
    "recharge by a time series": (
        {"recharge": 2},
        {
            "m_rch": listed("TS6 FILEIN r.ts\nAUXILIARY c", period_1="1 2 3 s 7"),
            "r_ts": SERIES.format(0.001, 0.004),
        },
        {"r_ts": SERIES.format(0.002, 0.008)},
    ),
    "recharge by a series of arrays": (
        {"recharge_by_period": [2, 2, 2]},
        {
            "m_rch": blocks(
                options="READASARRAYS\nTAS6 FILEIN r.tas", period_1="recharge TIMEARRAYSERIES s"
            ),
            "r_tas": MAPS.format(0.0001, 0.001),
        },
        {"r_tas": MAPS.format(0.0002, 0.002)},
    ),
    "a river": (
        {"big_river_conductance": 4},
        {"packages": "riv6 m.riv 'Big-river'", "m_riv": listed(period_2="1 2 2 12 5 8")},
        {"m_riv": listed(period_2="1 2 2 12 20 8")},
    ),
    "a drain by a series and its own multiplier": (
        {"drn_conductance": 4},
        {
            "packages": "drn6 m.drn",
            "m_drn": listed(
                "TS6 FILEIN d.ts\nAUXILIARY a b\nAUXMULTNAME b", period_1="1 2 2 9 s 1 2"
            ),
            "d_ts": SERIES.format(5, 10),
        },
        {"d_ts": SERIES.format(20, 40)},
    ),
    "a stream": (
        {"sfr_conductance": 3},
        {"packages": "sfr6 m.sfr", "m_sfr": stream(0.1)},
        {"m_sfr": stream(0.3)},
    ),
    "a lake": (
        {"lak_conductance": 3},
        {"packages": "lak6 m.lak", "m_lak": lake(1e-4)},
        {"m_lak": lake(3e-4)},
    ),
    "pumping": (
        {"pumping": np.array([[[1]], [[2]]])},
        {"packages": "wel6 m.wel", "m_wel": listed(period_2="1 2 2 -10\n2 2 2 -20")},
        {"m_wel": listed(period_2="1 2 2 -10\n2 2 2 -40")},
    ),
}


@pytest.mark.parametrize(("multipliers", "files", "edited"), EDITS.values(), ids=EDITS)
def test_a_multiplier_does_what_editing_the_model_does(tmp_path, multipliers, files, edited):
    settings = {"pumping": True} if "pumping" in multipliers else {}
    found = run(model(tmp_path / "m", **files), multipliers, **settings).predictions[0]
    expected = at_the_wells(model(tmp_path / "edited", **files | edited))
    np.testing.assert_allclose(found, expected, rtol=1e-9)
    assert np.abs(found - at_the_wells(tmp_path / "m/mfsim.nam")).max() > 1e-4


def test_a_model_from_windows_runs_without_leaving_its_folder(tmp_path):
    expected = at_the_wells(model(tmp_path / "clean"))
    output = blocks(options=f"HEAD FILEOUT {tmp_path}/mine.hds", period_1="SAVE HEAD ALL")
    main = model(tmp_path / "m", m_npf=flow(k=r"'..\My Arrays\K.TXT'"), m_oc=output)
    write(tmp_path, {"my arrays/k.txt": (main.parent / "k.txt").read_text(), "mine.hds": "mine"})
    for name, encoding in (("m.npf", "utf-8-sig"), ("m.ghb", "utf-16"), ("m.nam", "cp1252")):
        text = f"# Jönköping\n{(main.parent / name).read_text()}".replace("\n", "\r\n")
        (main.parent / name).write_bytes(text.encode(encoding))
    assert run(main).predictions[0].tolist() == expected
    assert (tmp_path / "mine.hds").read_text() == "mine"


def test_wells_are_found_on_a_turned_grid_by_their_dates(tmp_path):
    table = (
        "Well;X;Y;Layer;Date;Head (ft)\nA;750;2150;1;12.01.2020;10\nB;950;2350;2;31.01.2020;10\n"
    )
    main = model(
        tmp_path / "m", m_dis=grid("XORIGIN 1000\nYORIGIN 2000\nANGROT 90"), heads_csv=table
    )
    heads = own_heads(main)
    between = heads[2, 1, 2, 3] + 19 / 20 * (heads[3, 1, 2, 3] - heads[2, 1, 2, 3])
    found = run(main, start_date="2020-01-01").predictions[0]
    np.testing.assert_allclose(found, [heads[2, 0, 0, 1], between], rtol=1e-12)
    observations = problem_of(main, start_date="2020-01-01").observations
    np.testing.assert_allclose(observations.values, 3.048)
    assert observations.table.dates == ("2020-01-12", "2020-01-31")


def test_a_flow_holds_over_its_step_and_keeps_every_digit(tmp_path):
    table = "key,x,y,layer,time (h),value\noutflow,,,,48,-50\nA,150,250,1,12,10\n"
    main = model(tmp_path / "m", heads_csv=table)
    heads = own_heads(main)
    expected = [50 * (10 - heads[1, 0, 0, 0]), heads[0, 0, 0, 1]]
    np.testing.assert_allclose(run(main).predictions[0], expected, rtol=1e-9)
    assert problem_of(main).observations.std.tolist() == [5, 0.05]


@pytest.mark.parametrize("first", ["STEADY-STATE", "TRANSIENT"])
def test_a_drawdown_counts_from_the_steady_or_the_initial_head(tmp_path, first):
    main = model(
        tmp_path / "m", heads_csv="x,y,layer,time,drawdown\n150,250,1,0.25,0\n150,250,1,11,1\n"
    )
    (storage := main.with_name("m.sto")).write_text(
        storage.read_text().replace("STEADY-STATE", first)
    )
    heads = own_heads(main)[:, 0, 0, 1]
    start = 10 if first == "TRANSIENT" else heads[0]
    expected = [(start - heads[0]) / 4, start - heads[2]]
    np.testing.assert_allclose(run(main).predictions[0], expected, atol=1e-12)


def test_a_run_can_be_sent_to_a_cluster(tmp_path):
    problem = problem_of(main := model(tmp_path / "m"))
    values = {name: np.zeros(one.shape) for name, one in problem.parameters.priors.items()}
    sent = pickle.loads(pickle.dumps(problem.model.runner.run))
    assert sent(values).predictions.tolist() == at_the_wells(main)


def test_a_layer_tells_the_models_own_heads_of_one_name_apart(tmp_path):
    own = "BEGIN continuous FILEOUT h.csv\n0407 HEAD 1 3 4\n0407 HEAD 2 3 4\nEND continuous\n"
    main = model(tmp_path / "m", "obs6 m.obs", m_obs=own, heads_csv="well,time,head\n0407,31,9")
    with pytest.raises(InvalidInputError, match="Give its layer: one of 1, 2"):
        translated(main)
    write(main.parent, {"heads.csv": "well,layer,time,head\n0407,2,31,9"})
    assert run(main).predictions[0].tolist() == at_the_wells(main)[1:]
    assert problem_of(main).observations.table.locations.tolist() == [[350, 50]]


def test_an_error_that_is_set_replaces_only_its_quantitys(tmp_path):
    table = "key,x,y,layer,time,value,std\noutflow,,,,11,-50,2\nA,150,250,1,11,10,0.3\n"
    problem = problem_of(model(tmp_path / "m", heads_csv=table), error={"head": 0.1})
    assert problem.observations.std.tolist() == [2, 0.1]


def test_a_dry_cell_fails_the_run_by_its_well(tmp_path):
    main = model(tmp_path / "m", m_ghb=listed(period_1="2 3 4 -5 500"))
    assert own_heads(main)[2, 0, 0, 1] == -1e30
    assert run(main).failures[0] == "A in layer 1 at time 11: its cell is dry"


def test_a_run_that_does_not_converge_fails_also_under_continue(tmp_path):
    main = model(
        tmp_path / "m", m_ims=blocks(options="", nonlinear="OUTER_DVCLOSE 1e-9\nOUTER_MAXIMUM 1")
    )
    assert len(own_heads(main)) == 4
    assert run(main).failures[0].endswith("it did not converge in period 1, step 1")


def test_modflows_own_complaint_is_the_cause(tmp_path):
    main = model(tmp_path / "m", m_ims=blocks(options="", nonlinear="OUTER_NONSENSE 1"))
    assert "OUTER_NONSENSE" in run(main).failures[0]


def test_the_last_fifth_is_held_out_unless_the_table_says_otherwise(tmp_path):
    rows = [f"A,150,250,1,{time},10" for time in (1, 2, 3, 16, 17, 18, 21)]
    main = model(tmp_path / "m", heads_csv="\n".join([HEADS.split()[0], *rows]))
    assert problem_of(main).observations.assimilate.tolist() == [True] * 5 + [False] * 2
    table = [f"{HEADS.split()[0]},assimilate", *(f"{row},yes" for row in rows)]
    write(main.parent, {"heads.csv": "\n".join(table)})
    assert problem_of(main).observations.assimilate.all()


def test_settings_change_the_prior(tmp_path):
    main = model(tmp_path / "m", zones_txt="1 1 2 2\n1 1 2 2\n0 0 2 2\n")
    settings = {"k": {"zones": "zones.txt", "std": 0}, "ss": False, "range": 70.0}
    problem = problem_of(main, **settings, ghb_conductance={"std": 0.2})
    priors = problem.request.prior
    assert "log_ss_multiplier" not in priors
    assert (priors["log_k33_multiplier"].range, priors["log_ghb_conductance_multiplier"].std) == (
        70,
        0.2,
    )
    prior = problem.parameters.priors["log_k_multiplier"]
    (member,) = prior.physical("gaussian", prior.draw("gaussian", 0, np.arange(1)))
    assert len(np.unique(member)) == 5 and not member[:, 2, :2].any()
    assert (member[0, :, 2:] == member[0, 0, 3]).all()


def heads(row):
    return {"heads_csv": f"{HEADS.split()[0]}\n{row}\n"}


REFUSED = {
    "GWF6 m, GWT6 t": {
        "mfsim_nam": blocks(timing="TDIS6 m.tdis", models="GWF6 m.nam m\nGWT6 m.nam t")
    },
    "mf5to6": {"mfsim_nam": "LIST 2 m.lst\nDIS 11 m.dis\n"},
    "m.nam: has a DISU grid": {"packages": "disu6 m.dis"},
    "m.npf: K that changes with time": {"m_npf": flow("TVK6 FILEIN k.txt")},
    "m.npf, line 9: there is no file 'gone.txt'": {"m_npf": flow(k="gone.txt")},
    "m.npf: has no array K": {"m_npf": ""},
    "FloPy": {"k_txt": "1 2 3 four"},
    "m.ghb: names a cell that the grid does not have": {"m_ghb": listed(period_1="3 1 1 10 1")},
    r"W \(line 2\): the model has no layer 0": heads("W,150,250,0,11,10"),
    "x 1500, y 250 is outside the grid.*x 0 to 400": heads("W,1500,250,1,11,10"),
    "is after the model's time, 0 to 31": heads("W,150,250,1,32,10"),
    "has a date, but the model has no START_DATE_TIME": heads("W,150,250,1,2020-01-05,10"),
    "has no layer": {"heads_csv": "x,y,time,head\n150,250,11,10"},
    "has no time": {"heads_csv": "x,y,layer,head\n150,250,1,10"},
    "'outflw' is not among .* 'outflow'": {"heads_csv": "key,time,value\noutflw,11,10"},
    r"the cell \(2, 3, 4\) is not active": {
        "m_dis": grid(more="idomain LAYERED\nCONSTANT 1\nINTERNAL\n4*1\n4*1\n1 1 1 0")
    },
}


@pytest.mark.parametrize(("message", "files"), REFUSED.items(), ids=range(len(REFUSED)))
def test_what_cannot_be_handled_is_refused_by_name(tmp_path, message, files):
    with pytest.raises(InvalidInputError, match=message):
        translated(model(tmp_path / "m", **files))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"kx": False}, "'kx': is no setting.*k, k33, ss, sy, recharge"),
        ({"k": {"rang": 5}}, "the setting k.rang"),
        ({"run": 5}, "the setting run: is neither"),
        ({"ghb_conductance": {"range": 5}}, "is not a field"),
        ({"zones": "heads.csv"}, "heads.csv"),
        ({"error": {"flow": 1}}, "the setting error"),
        ({"command": "mf7"}, "the program mf7 is not found"),
    ],
)
def test_a_faulty_setting_is_refused(tmp_path, settings, message):
    with pytest.raises(InvalidInputError, match=message):
        translated(model(tmp_path / "m"), **settings)


def test_without_flopy_the_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "flopy.mf6", None)
    with pytest.raises(InvalidInputError, match=r"pip install .*\[modflow\]"):
        translated(model(tmp_path / "m"))
