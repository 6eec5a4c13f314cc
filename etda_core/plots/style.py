"""What the pictures share: colours, type, and labels that stay plain text."""

import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, LogFormatter, LogLocator, ScalarFormatter

WIDTH = 10.0
"""Of every figure, in inches, so that all have the same size of type on a page."""
INK = "#1c2630"
MUTED = "#5b6875"
COLOURS = {"prior": "#9aa5b1", "posterior": "#0b74b8"}
MEASURED = "#3fb58a"
ACCENT = "#d9590b"
_OF_EACH_SCRIPT = "观測あ한"
_UNUSUAL_FACE = re.compile("serif|bold|black|heavy|medium|light|thin", re.I)
_LEAST_FONT_BYTES = 2**20
"""No smaller font holds thousands of characters."""
STYLE: dict[str, Any] = {
    "font.size": 10,
    "text.color": INK,
    "text.parse_math": False,
    "figure.constrained_layout.use": True,
    "figure.constrained_layout.h_pad": 0.07,
    "figure.constrained_layout.w_pad": 0.07,
    "figure.titlesize": 12.5,
    "figure.titleweight": "bold",
    "axes.titlesize": 10.5,
    "axes.titlelocation": "left",
    "axes.edgecolor": "#b6bfc9",
    "axes.labelcolor": MUTED,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.titley": 1.0,
    "grid.color": "#e8ecf0",
    "legend.frameon": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "etda",
    **{f"{axis}tick.color": "#b6bfc9" for axis in "xy"},
    **{f"{axis}tick.labelcolor": MUTED for axis in "xy"},
    **{f"{axis}tick.labelsize": 9 for axis in "xy"},
}


def plain(text: str, most: int = 28) -> str:
    """Return a user's text as a label: short, on one line, and in glyphs that the font has."""
    if len(text) > most:
        text = f"{text[: most // 2]}…{text[-(most // 2 - 1) :]}"
    known = (
        letter if letter.isprintable() and ord(letter) in _glyphs() else "□" for letter in text
    )
    return "".join(known)


@cache
def font_families() -> list[str]:
    """Return Matplotlib's own font, and then installed ones for Chinese, Japanese or Korean.

    Matplotlib's list of fonts is made once, and lacks those that were installed since.
    """
    families, lacking = ["DejaVu Sans"], set(map(ord, _OF_EACH_SCRIPT))
    paths = [path for path in map(Path, font_manager.findSystemFonts()) if path.is_file()]
    for path in sorted(paths, key=lambda path: (bool(_UNUSUAL_FACE.search(path.name)), path.name)):
        if lacking and path.stat().st_size > _LEAST_FONT_BYTES:
            with suppress(OSError, RuntimeError, NotImplementedError):
                font = font_manager.get_font(path)
                codes = font.get_charmap()
                # A font of last resort has a placeholder for every code point.
                if 0x10FFFD not in codes and not lacking.isdisjoint(codes):
                    # Few have a bold face, and Matplotlib would complain of that at each title.
                    entry = font_manager.ttfFontProperty(font)
                    faces = (replace(entry, weight=weight) for weight in (400, 700))
                    font_manager.fontManager.ttflist.extend(faces)
                    families.append(entry.name)
                    lacking.difference_update(codes)
    return families


@cache
def _glyphs() -> frozenset[int]:
    def of_weight(weight: str) -> set[int]:
        faces = (
            font_manager.FontProperties(family=[one], weight=weight) for one in font_families()
        )
        fonts = (font_manager.get_font(font_manager.findfont(face)) for face in faces)
        return {code for font in fonts for code in font.get_charmap()}

    # Titles are bold, and the bold face has a few glyphs fewer.
    return frozenset(of_weight("normal") & of_weight("bold"))


def new_figure(title: str, height: float) -> Figure:
    figure = Figure(figsize=(WIDTH, height))
    figure.suptitle(title, x=0.008, ha="left")
    return figure


def add_legend(figure: Figure, panels: Iterable[Axes]) -> None:
    """Put one key under the figure, with each label of the panels once."""
    handles: dict[str, Any] = {}
    for axes in panels:
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True):
            handles.setdefault(label, handle)
    if handles:
        columns = len(handles) if len(handles) <= 5 else -(-len(handles) // 2)
        key = figure.legend(handles.values(), handles, loc="outside lower center", ncols=columns)
        for line in key.get_lines():  # The dots of a long record are too small to show a colour.
            line.set_markersize(max(line.get_markersize(), 5))


def write_ticks_in_full(figure: Figure) -> None:
    """Label numeric axes with plain numbers: no offset to add, and no typeset powers."""
    for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)):
        if isinstance(axis.get_major_formatter(), ScalarFormatter | LogFormatter):
            axis.set_major_formatter(lambda value, _: _tick_label(value))
            axis.minorticks_off()
        if axis.get_scale() == "log" and not isinstance(axis.get_major_locator(), FixedLocator):
            low, high = axis.get_view_interval()
            axis.set_major_locator(
                LogLocator(subs=(1, 3) if high < 300 * low else (1,), numticks=7)
            )


def _tick_label(value: float) -> str:
    return f"{value:.8g}".replace("e-0", "e-").replace("e+0", "e+").replace("-", "−")


def grid_shape(panels: int) -> tuple[int, int]:
    """Return the rows and columns that hold this many panels."""
    columns = 2 if panels == 4 else min(panels, 3)
    return -(-panels // columns), columns
