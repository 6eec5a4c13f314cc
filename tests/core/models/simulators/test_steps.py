import numpy as np
import pytest

from etda_core import InvalidInputError
from tests.core.models.simulators.kit import observe, register, run

ANSWER = {"type": "run", "command": ["sh", "-c", "echo 1 > out.txt"]}
NORMAL = {"type": "normal", "mean": 0, "std": 1}


def cause(folder, *steps, **fields):
    return run(
        register(folder, command=None, steps=list(steps), **fields), folder, names=["x"]
    ).cause


@pytest.mark.parametrize(
    "step",
    [
        {"type": "copy", "source": "in.json", "path": "door/mine"},
        {"type": "copy", "source": "in.json", "path": "door"},
        {"type": "copy", "source": "in.json", "path": "window"},
        {"type": "move", "source": "door/mine", "path": "x"},
        {"type": "move", "source": "in.json", "path": "door/mine"},
        {"type": "link", "source": "{here}", "path": "door/new"},
        {"type": "make_folder", "path": "door/new"},
        {"type": "delete", "path": "door/mine"},
        {"type": "render", "template": "in.json", "path": "window"},
        {"type": "run", "command": ["true"], "stdout": "window"},
    ],
)
def test_no_step_writes_or_deletes_through_a_link(tmp_path, step):
    (outside := tmp_path / "outside").mkdir()
    (outside / "mine").write_text("mine")
    door = {"type": "link", "source": str(outside), "path": "door"}
    window = {"type": "link", "source": str(outside / "mine"), "path": "window"}

    assert "outside the member's folder" in cause(tmp_path, door, window, step, ANSWER)

    assert cause(tmp_path, door, {"type": "delete", "path": "door"}, ANSWER) is None
    assert [(path.name, path.read_text()) for path in outside.iterdir()] == [("mine", "mine")]


@pytest.mark.parametrize(
    ("step", "expected"),
    [
        ({"command": ["false"], "name": "first"}, "the step first exited with code 1"),
        ({"command": ["sleep", "60"], "time_limit": 0.1}, "the step run timed out after 0.1 s"),
        ({"command": ["true"], "success_file": "OK"}, "the step run did not write OK"),
        ({"command": ["touch", "E"], "error_file": "E"}, "the step run wrote its error file E"),
        ({"type": "copy", "source": "/absent/x"}, "the step copy failed: x: No such file"),
    ],
)
def test_a_step_that_fails_ends_the_run_with_its_name(tmp_path, step, expected):
    assert cause(tmp_path, {"type": "run"} | step, ANSWER).startswith(expected)


def test_the_steps_share_the_simulators_time_limit(tmp_path):
    nap = {"type": "run", "command": ["sleep", "0.2"]}
    assert "timed out after 0.3 s" in cause(tmp_path, nap, nap, ANSWER, time_limit=0.3)


def test_any_simulator_may_have_pests_templates_and_instructions(tmp_path):
    (tmp_path / "in.tpl").write_text("ptf ~\nk = ~k    ~ ~twice ~")
    (tmp_path / "out.ins").write_text("pif ~\n~=~ !first! !second!")
    simulator = register(
        tmp_path,
        "cp in.txt out.txt",
        scalars={"twice": {"source": "K", "factor": 2, "high": 5}},
        inputs=[{"type": "pest_template", "template": "in.tpl", "path": "in.txt"}],
        outputs=[{"type": "pest_instructions", "instructions": "out.ins", "path": "out.txt"}],
    )
    observed = {"prior": {"K": NORMAL}, "names": ["Second", "first"]}

    simulator.check(observe(**observed))
    assert run(simulator, tmp_path, {"K": np.float64(3)}, **observed).predictions.tolist() == [5, 3]
    with pytest.raises(InvalidInputError, match=r"no single value called 'k'.*in.tpl, line 2"):
        simulator.check(observe(**observed | {"prior": {"a": NORMAL}}))
    with pytest.raises(InvalidInputError, match=r"no instruction file .* reads 'third'"):
        simulator.check(observe(**observed | {"names": ["third"]}))
