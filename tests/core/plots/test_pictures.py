import io
from html.parser import HTMLParser

import matplotlib.image
import numpy as np
import pytest
from defusedxml import ElementTree

from etda_core import InvalidInputError
from etda_core.plots.catalogue import available_plots
from etda_core.plots.render import render_plot
from etda_core.plots.report import render_report
from tests.core.plots.cases import HOSTILE, result

OFFERED = {
    "aquifer": ["maps", "pressure", "marginals", "fit", "residuals", "convergence"],
    "awkward": ["marginals", "fit"],
    "collapsed": ["marginals", "fit", "weights"],
    "constant": ["maps", "marginals", "fit"],
    "layers": ["maps", "marginals", "fit", "residuals"],
    "series": ["series", "errors", "marginals", "fit", "convergence"],
    "weighted": ["marginals", "fit", "weights"],
}


def draw(case, name, format="svg", **options):
    return render_plot(name, result(case).summary, result(case).arrays, format=format, **options)


@pytest.mark.parametrize(("case", "names"), OFFERED.items())
def test_a_result_offers_the_plots_that_suit_it_and_each_is_a_picture(case, names):
    assert [one.name for one in available_plots(result(case).summary, result(case).arrays)] == names
    for name in names:
        pixels = matplotlib.image.imread(io.BytesIO(draw(case, name, "png")))
        assert np.mean(pixels[..., :3].min(axis=2) < 0.9) > 0.005, f"{name} is blank"


def test_labels_stay_text_in_an_svg_and_the_same_result_gives_the_same_bytes():
    picture = draw("awkward", "marginals")
    tags = {element.tag.rpartition("}")[2] for element in ElementTree.fromstring(picture).iter()}
    assert "svg" in tags
    assert "script" not in tags
    assert picture == draw("awkward", "marginals")


def test_each_layer_has_its_own_map():
    assert draw("layers", "maps", layer=1) != draw("layers", "maps", layer=2)


@pytest.mark.parametrize("choice", [{"layer": 3}, {"parameter": "absent"}])
def test_an_absent_layer_or_parameter_is_refused_by_name(choice):
    with pytest.raises(InvalidInputError, match=next(iter(choice))):
        draw("layers", "maps", **choice)


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.sources, self.text = [], [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.sources += [value for name, value in attributes if name in {"src", "href"}]

    def handle_data(self, data):
        self.text += data


@pytest.mark.parametrize("case", ["aquifer", "awkward"])
def test_the_report_is_one_file_with_the_pictures_warnings_and_names_as_text(case):
    summary = result(case).summary
    page = Page(render_report(summary, result(case).arrays))
    assert page.tags.count("img") >= len(OFFERED[case])
    assert all(source.startswith(("data:", "#")) for source in page.sources)
    assert "script" not in page.tags
    assert HOSTILE in page.text
    assert all(warning.message[:20] in page.text for warning in summary.warnings)
