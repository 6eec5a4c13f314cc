import io

import matplotlib.style
import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib import font_manager

from etda_core.plots import style

NAME = "观測あ"


def build_font(path):
    builder, glyphs = FontBuilder(1000), [".notdef", "letter"]
    builder.setupGlyphOrder(glyphs)
    builder.setupCharacterMap(dict.fromkeys(map(ord, NAME), "letter"))
    builder.setupGlyf({name: TTGlyphPen(None).glyph() for name in glyphs})
    builder.setupHorizontalMetrics(dict.fromkeys(glyphs, (1000, 0)))
    builder.setupHorizontalHeader()
    builder.setupNameTable({"familyName": "Wells", "styleName": "Regular"})
    builder.setupOS2()
    builder.setupPost()
    builder.save(path)
    path.write_bytes(path.read_bytes() + bytes(2**20))
    return str(path)


@pytest.mark.parametrize(("is_installed", "shown"), [(True, NAME), (False, "□□□")])
def test_a_font_for_chinese_and_japanese_is_used_where_there_is_one(
    tmp_path, monkeypatch, request, caplog, is_installed, shown
):
    fonts = [build_font(tmp_path / "wells.ttf")] * is_installed
    monkeypatch.setattr(font_manager, "findSystemFonts", lambda: fonts)
    monkeypatch.setattr(font_manager.fontManager, "ttflist", [*font_manager.fontManager.ttflist])
    for cached in (style.font_families, style._glyphs):
        cached.cache_clear()
        request.addfinalizer(cached.cache_clear)

    assert style.plain(f"{NAME} 1") == f"{shown} 1"
    with matplotlib.style.context([style.STYLE, {"font.family": style.font_families()}]):
        # A glyph that no font has is a warning, and so an error.
        style.new_figure(style.plain(NAME), 1).savefig(io.BytesIO())
    assert not caplog.records
