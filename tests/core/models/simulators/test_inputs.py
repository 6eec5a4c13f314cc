import json

import numpy as np
import pytest

from tests.core.models.simulators.kit import JSON_INPUT, register, run

GRDECL = {"type": "grdecl", "path": "include/K.INC", "keyword": "PERMX", "parameter": "k"}
FIELD = np.array([[0.5, 1.5, 2.5], [3.5, 4.5, -1 / 3]])


def written(folder, given, values):
    simulator = register(folder, f"cat {given['path']}; echo 1 > out.txt", inputs=[given])
    return run(simulator, folder, values)


def filled(folder, template, values):
    (folder / "deck.tmpl").write_bytes(template)
    return written(folder, {"type": "template", "template": "deck.tmpl", "path": "deck"}, values)


@pytest.mark.parametrize(("transform", "expected"), [("none", FIELD), ("exp", np.exp(FIELD))])
def test_a_grdecl_keyword_has_the_field_with_x_fastest(tmp_path, transform, expected):
    words = written(tmp_path, GRDECL | {"transform": transform}, {"k": FIELD}).log.split()
    assert (words[0], words[-1]) == (b"PERMX", b"/")
    np.testing.assert_allclose(list(map(float, words[1:-1])), expected.ravel(), rtol=1e-14)


def test_an_exponential_that_overflows_fails_the_member(tmp_path):
    member = written(tmp_path, GRDECL | {"transform": "exp"}, {"k": np.array([800.0])})
    assert member.cause.startswith("exp(k) overflows")


def test_a_parameter_that_is_not_finite_never_reaches_the_simulator(tmp_path):
    member = written(tmp_path, JSON_INPUT, {"k": np.array([1, np.nan])})
    assert member.cause == "the parameter k is NaN or infinite"


def test_json_holds_every_parameter_exactly(tmp_path):
    log = written(tmp_path, JSON_INPUT, {"a": np.float64(0.1), "k": FIELD}).log
    assert json.loads(log) == {"a": 0.1, "k": FIELD.tolist()}


@pytest.mark.parametrize(
    ("template", "expected"),
    [
        (b"{{a}} {{ a }}", b"0.25 0.25"),
        (b"{{k[3]}} {{k[0][2]}} {{k[5]}}", b"3.5 2.5 -0.3333333333333333"),
        (b"{{a:8.3f}}{{a:.2E}}", b"   0.2502.50E-01"),
        (b"\xb5m\r\n{{a}}\r\n", b"\xb5m\r\n0.25\r\n"),
        (b'{"m": {"x": {{a}}}} {{1, 2}} {{{a}}}', b'{"m": {"x": 0.25}} {{1, 2}} {0.25}'),
    ],
)
def test_a_template_changes_only_at_its_placeholders(tmp_path, template, expected):
    assert filled(tmp_path, template, {"a": np.float64(0.25), "k": FIELD}).log == expected


def test_a_number_too_wide_for_its_column_fails_the_member(tmp_path):
    member = filled(tmp_path, b"{{a:6.2f}}", {"a": np.float64(12345.0)})
    assert member.cause == "a = 12345.00 does not fit in 6 characters"
