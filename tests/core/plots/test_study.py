import pytest

from etda_core.plots.study import draw_measures
from etda_core.plots.style import write_ticks_in_full
from tests.core.studies.running import coarse, run_study


@pytest.mark.parametrize(
    ("sizes", "radii", "heading", "ticks"),
    [([8], [0.4, 1.2], "Radius", ["0.4", "1.2"]), ([8, 20], [0.4], "Members", ["8", "20"])],
)
def test_the_axis_names_what_was_swept(sizes, radii, heading, ticks):
    request = {"base": coarse("field"), "methods": ["letkf"], "repeats": 1}
    study = run_study(request | {"ensemble_sizes": sizes, "radii": radii})
    write_ticks_in_full(figure := draw_measures(study))
    axes = figure.axes[0]
    assert axes.get_xlabel() == heading
    assert [label.get_text() for label in axes.get_xticklabels()] == ticks
