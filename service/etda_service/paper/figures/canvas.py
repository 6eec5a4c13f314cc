"""What the figures share: their layout, colours and names."""

from typing import Any

from matplotlib.figure import Figure

# From Okabe and Ito's palette, which survives colour blindness. The paper has blue and red too.
COLOURS = {"etpf": "#0072b2", "letpf": "#0072b2", "etkf": "#d55e00", "letkf": "#d55e00"}
GREY = "#777777"
SYMBOLS = {
    "u": "u",
    "a": "a",
    "b": "b",
    "c": "c",
    "log(k1)": "log k₁",
    "log(k2)": "log k₂",
    "log_k.mode1": "Mode Z₁",
    "log_k.mode2": "Mode Z₂",
    "log_k.mode3": "Mode Z₃",
}


def panels(
    title: str, rows: int, columns: int, *, size: tuple[float, float] = (3.5, 2.7), **shared: Any
) -> tuple[Figure, Any]:
    """Return a figure and its axes, rows by columns, each of about `size` inches."""
    width, height = size
    figure = Figure(figsize=(columns * width, rows * height + 0.7), dpi=100, layout="constrained")
    figure.suptitle(title, fontweight="bold")
    return figure, figure.subplots(rows, columns, squeeze=False, **shared)


def finished(figure: Figure) -> Figure:
    """Lighten the frames of line plots, and put one legend below them all."""
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
        handles, labels = axes.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    figure.legend(
        entries.values(), list(entries), loc="outside lower center", ncols=6, frameon=False
    )
    return figure
