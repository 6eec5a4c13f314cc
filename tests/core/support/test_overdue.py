import pytest

from etda_core.support.overdue import Patience

USUAL = [50.0, 60.0, 70.0, 60.0, 60.0]


@pytest.mark.parametrize(
    ("patience", "finished", "running", "is_overdue"),
    [
        (Patience(spare_members=5), USUAL, [601], True),
        (Patience(spare_members=5), USUAL, [599], False),
        (Patience(spare_members=5), USUAL, [5000, 20], False),  # the round waits for another too
        (Patience(spare_members=0), USUAL, [5000], False),  # the job would fail without it
        (Patience(spare_members=5), [0.1] * 5, [29], False),
        (Patience(spare_members=9), [1.0] * 3, [500] * 6, False),  # the quick ones are the few
        (Patience(spare_members=5), [], [5000], False),
        (Patience(spare_members=5, longest_before=70), [], [701], True),
        (Patience(factor=2), USUAL, [121, 20], True),
        (Patience(factor=2), USUAL, [119], False),
        (Patience(factor=100, spare_members=5), USUAL, [5000], False),
    ],
)
def test_when_a_run_is_overdue(patience, finished, running, is_overdue):
    assert (patience.cause(running[0], finished, running) is not None) == is_overdue
