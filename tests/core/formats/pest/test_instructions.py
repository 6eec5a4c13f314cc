import csv
import math
import tracemalloc
from contextlib import suppress
from io import BytesIO

import pytest
from hypothesis import given, settings

from etda_core.errors import FormatError
from etda_core.formats.pest.instructions import Instructions
from tests.core.formats.pest.kit import damaged, source, written

OUTPUT = """\
STEP 3 STRESS
  4.5 -2.0D+01 7.25 1.5-120
STEP 3 STRAIN
1234.5678765.000-90.25
well A: depth=12.5m, yield=80%
2020-01-31,1.5,,3.5
overflow ******
"""
READS = [
    ("l2 !a! !b!", [4.5, -20]),
    ("L2 w w W !A!", [7.25]),
    ("l2 !dum! !DUM! w w !a!", [1.5e-120]),
    ("l2 t15 !a!", [7.25]),
    ("l2 (a)9:9 (b)15:30", [-20, 7.25]),
    ("l4 [a]1:8 [b]9:16 [c]17:40", [1234.567, 8765, -90.25]),
    ("l2 [a]1:5 !b!", [4.5, -20]),
    ("~STEP 3~ ~STRAIN~\nl1 [a]1:4", [1234]),
    ("~STEP~\n\n~STEP~ !a!", [3]),
    ("~well A~ ~=~ !a! ~m~\n& ~=~ !b! ~%~", [12.5, 80]),
    ("l6 ~,~ !a! ~,~ ~,~ !b!", [1.5, 3.5]),
    ("l6 w !a!", [1.5]),
    ("l1 ~well A~ ~=~ !a! ~m~\nl1 ~,~ !b!", [12.5, 1.5]),
    ("l5 !dum! !dum! w w ~=~ !a! ~%~", [80]),
]


def apply(folder, text, output=OUTPUT, delimiters=""):
    instructions = Instructions.read(written(folder, "a.ins", f"pif ~\n{text}"))
    return list(instructions.apply(BytesIO(output.encode()), "a.out", delimiters).values())


@pytest.mark.parametrize(("text", "values"), READS)
def test_each_kind_of_instruction_reads_its_number(tmp_path, text, values):
    assert apply(tmp_path, text) == values
    assert apply(tmp_path, text.replace("\n", "\r\n"), OUTPUT.replace("\n", "\r\n")) == values


def test_further_delimiters_count_as_blanks(tmp_path):
    assert apply(tmp_path, "l1 w !a! !b!", "x|1;2", "|;") == [1, 2]


def test_real_instructions_give_all_that_pestpp_read(sample_data):
    folder, values = sample_data / "pest_cases" / "freyberg6", {}
    for path in folder.glob("*.ins"):
        output = path.with_suffix("")
        values |= Instructions.read(source(path)).apply(BytesIO(output.read_bytes()), output.name)
    with (folder / "freyberg6_run_ies.base.obs.csv").open() as file:
        (row,) = csv.DictReader(file)
    del row["real_name"]
    assert len(row) == 1025
    # PEST++ saved six digits.
    assert {name: float(f"{value:.6g}") for name, value in values.items()} == {
        name: float(text) for name, text in row.items()
    }


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("l1\nl1 x3", "line 3: 'x3' is not an instruction"),
        ("l1 ~STEP !a!", "line 2: the marker '~STEP !a!' is not closed"),
        ("!a!", "line 2: '!a!' does not start by moving down"),
        ("l2 [a]9:3", r"line 2: '\[a\]9:3' has no column"),
        ("l2 !a!\nl1 !A!", "line 3: '!A!' is read a second time"),
        ("l9 !a!", "line 2: 'l9' failed at a.out: the file ends after 7 lines"),
        ("l3\n~STRESS~", "line 3: '~STRESS~' failed at a.out, line 3: no later line has 'STRESS'"),
        ("l1 ~STRANGE~", "line 2: .* failed at a.out, line 1: it is not in 'STEP 3 STRESS'"),
        ("l7 w !a!", r"line 2: '!a!' failed at a.out, line 7: '\*{6}' is not a number"),
        ("l4 !a!", "line 2: .*'1234.5678765.000-90.25' is not a number"),
        ("l2 [a]1:9", "line 2: .*'  4.5 -2.' is not a number"),
        ("l2 (a)1:2", "line 2: .*those columns are blank"),
        ("l6 ~,~ ~,~ !a!", "line 2: .*the field is empty in ',3.5'"),
        ("l1 w w w", "line 2: .*no further word follows in 'STRESS'"),
    ],
)
def test_a_broken_instruction_names_its_line_and_the_text_that_it_met(tmp_path, text, message):
    with pytest.raises(FormatError, match=f"a.ins, {message}"):
        apply(tmp_path, text)


@pytest.mark.parametrize(
    ("end", "encoding"),
    [("\n", "utf-8"), ("\r\n", "utf-8-sig"), ("\r", "cp1252"), ("\r\n", "utf-16")],
)
def test_a_long_listing_is_read_without_being_held(tmp_path, end, encoding):
    text = "".join(f"{line} °C{' ' * 150}{end}" for line in range(1, 30_001)) + "END 7\x1a"
    output = BytesIO(text.encode(encoding))
    reads = "pif ~\nl1 !a!\nl20000 !b!\nl1 ~2100~ !c!\n~END~ !d!"
    instructions = Instructions.read(written(tmp_path, "a.ins", reads))
    tracemalloc.start()
    values = instructions.apply(output, "a.out")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert values == {"a": 1, "b": 20_001, "c": 0, "d": 7} and peak < len(text) / 5


@settings(max_examples=200)
@given(
    content=damaged("pif ~\n~STEP~\nl1 w (a)9:9 t15 !b!\nl2 [c]1:8\n~well~ ~=~\n& !d! ~m~"),
    output=damaged(OUTPUT),
)
def test_damage_gives_a_message_or_finite_numbers(tmp_path_factory, content, output):
    with suppress(FormatError):
        instructions = Instructions.read(written(tmp_path_factory.getbasetemp(), "a.ins", content))
        values = instructions.apply(BytesIO(output), "a.out")
        assert list(values) == [item.name for item in instructions.readings]
        assert all(map(math.isfinite, values.values()))
