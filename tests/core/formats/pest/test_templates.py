import csv
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from etda_core.errors import FormatError
from etda_core.formats.pest.templates import Template, fit_number
from tests.core.formats.pest.kit import damaged, pyemu, source, written

TEMPLATE = b"ptf $\r\nd\xe9bit $ K1   $$k2  $ end\r\n\r\n$k1                    $"


def test_the_spaces_are_filled_and_the_other_bytes_kept(tmp_path):
    filled = Template.read(written(tmp_path, "a.tpl", TEMPLATE)).fill({"k1": 1 / 3, "k2": -25.0})
    assert filled == b"d\xe9bit .3333333 -25.0 end\n\n      0.3333333333333333\n"


@pytest.mark.parametrize(
    ("value", "width", "point", "text"),
    [
        (12345.67, 8, True, "12345.67"),
        (12345.67, 6, True, "12346."),
        (12345.67, 5, True, "1.2e4"),
        (12345.67, 5, False, "12346"),
        (12345.67, 3, False, "1e4"),
        (12345.67, 3, True, None),
        (-1.23456e-7, 9, True, "-1.235e-7"),
        (1.23456e-10, 8, True, ".1235e-9"),
        (9.99996, 5, True, "10."),
        (1e-5, 20, True, "0.00001"),
        (0.0, 2, True, "0."),
    ],
)
def test_a_number_has_the_most_digits_that_fit(value, width, point, text):
    assert fit_number(value, width, point=point) == text


@settings(max_examples=300)
@given(st.floats(allow_nan=False, allow_infinity=False), st.integers(3, 25))
def test_no_usual_format_of_that_width_is_nearer(value, width):
    text = fit_number(value, width)
    rivals = [f"{value:#.{digits}{style}}" for digits in range(18) for style in "ef"]
    rivals = [one for one in rivals if len(one) <= width and float(one) and np.isfinite(float(one))]
    if rivals:
        assert len(text) <= width and "." in text
        assert abs(float(text) - value) <= min(abs(float(one) - value) for one in rivals)


@pytest.mark.filterwarnings("ignore")
def test_real_templates_are_filled_as_pyemu_fills_them(sample_data, tmp_path):
    folder = sample_data / "pest_cases" / "freyberg6"
    with (folder / "freyberg6_run_ies.par_data.csv").open() as file:
        rows = list(csv.DictReader(file))
    factors = np.random.default_rng(1).uniform(0.5, 2, len(rows)).tolist()
    values = {r["parnme"]: float(r["parval1"]) * f for r, f in zip(rows, factors, strict=True)}
    paths = sorted(folder.glob("*.tpl"))
    assert len(paths) == 14
    for path in paths:
        pyemu.pst_utils.write_to_template(values, str(path), str(tmp_path / "filled"))
        theirs = (tmp_path / "filled").read_text().splitlines()
        ours = Template.read(source(path)).fill(values).decode().splitlines()
        assert len(ours) == len(theirs)
        for one, other in zip(" ".join(ours).split(), " ".join(theirs).split(), strict=True):
            # pyemu writes seven digits.
            assert one == other or abs(float(one) / float(other) - 1) < 6e-7


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("pif ~\n", "line 1: 'pif ~' does not start a PEST template"),
        ("ptf ~\nok\nk = ~ k1  \n", "line 3: the last '~' has no partner: '~ k1  '"),
        ("ptf ~\n~ k 1 ~", "line 2: '~ k 1 ~' is not one parameter's name"),
        ("ptf ~\n\n~k~", "line 3: 'k' is -1e-20, which does not fit in 3 characters"),
    ],
)
def test_a_broken_template_names_its_line_and_text(tmp_path, content, message):
    with pytest.raises(FormatError, match=f"a.tpl, {message}"):
        Template.read(written(tmp_path, "a.tpl", content)).fill({"k": -1e-20})


@settings(max_examples=150)
@given(content=damaged(TEMPLATE))
def test_damage_gives_a_message_or_a_number_in_each_space(tmp_path_factory, content):
    with suppress(FormatError):
        template = Template.read(written(tmp_path_factory.getbasetemp(), "a.tpl", content))
        filled = template.fill({space.name: 7.5 for space in template.spaces})
        assert filled.count(b"7.5") >= len(template.spaces)
