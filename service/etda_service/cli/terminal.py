"""What the commands show while a job runs and when it ends."""

import sys
import textwrap
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tqdm import tqdm

if TYPE_CHECKING:
    from etda_core.problem.observations import ObservationSet
    from etda_core.support.arrays import Vector


@contextmanager
def progress_bar() -> Iterator[Callable[[float, str], None]]:
    layout = "{percentage:3.0f}% |{bar:30}| {elapsed} {desc}"
    pause = 0.1 if sys.stderr.isatty() else 5.0  # a log file needs few lines
    with tqdm(total=1.0, bar_format=layout, miniters=0, mininterval=pause) as bar:

        def show(fraction: float, stage: str) -> None:
            bar.set_description_str(_printable(stage), refresh=False)
            bar.update(max(0.0, min(fraction, 1.0) - bar.n))

        yield show


def print_outcome(summary: Mapping[str, Any], saved: Path | None) -> None:
    diagnostics = summary["diagnostics"]
    counts = [f"{summary['ensemble_size']} members", f"{diagnostics['model_runs']} model runs"]
    r_hat = diagnostics["method_measures"].get("r_hat") if summary["method"] == "hmc" else None
    if r_hat or any(one["effective_sample_size"] is not None for one in diagnostics["stages"]):
        counts.append(f"effective sample size {diagnostics['effective_sample_size']:.0f}")
    print(f"{summary['method']}: {', '.join(counts)}" + (f", R-hat {r_hat:.3f}" if r_hat else ""))
    if reason := summary.get("method_reason"):
        print(textwrap.fill(_printable(reason), 100))
    rows = {name: diagnostics[name] for name in ("misfit", "variance", "rmse")}
    if validation := diagnostics["validation"]:
        rows |= {"held-out rmse": validation["rmse"], "inside 90%": validation["coverage_90"]}
    print(f"{'':14}{'prior':>12}{'posterior':>12}")
    for name, change in rows.items():
        if change is not None:
            cells = ("-" if value is None else f"{value:.4g}" for value in change.values())
            print(f"{name:14}" + "".join(f"{cell:>12}" for cell in cells))
    for warning in summary["warnings"]:
        text = _printable(f"Warning ({warning['code']}): {warning['message']}")
        print(textwrap.fill(text, 100, subsequent_indent="  "))
    if saved:
        print(f"Saved {saved}")


def print_note(text: str, *, wrap: bool = True) -> None:
    text = _printable(text)
    if wrap:
        text = textwrap.fill(
            text, 100, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False
        )
    print(text, file=sys.stderr, flush=True)


def print_comparison(
    observations: "ObservationSet", predictions: "Vector", *, has_values: bool
) -> None:
    """Show each observation beside its prediction, and how many errors lie between them."""
    names = list(map(_printable, observations.names))
    width = max(map(len, [*names, "observation"]))
    print(f"{'observation':{width}}{'observed':>17}{'predicted':>17}{'error':>12}{'off by':>10}")
    for row, name in enumerate(names):
        value, std, side = observations.values[row], observations.std[row], observations.sides[row]
        observed = {1: "< ", -1: "> ", 0: ""}[int(side)] + f"{value:.8g}" if has_values else "-"
        error = distance = "-"
        if has_values and observations.assimilate[row]:
            gap = predictions[row] - value
            error, distance = f"{std:.4g}", f"{0 if side * gap < 0 else gap / std:.3g}"
        print(f"{name:{width}}{observed:>17}{predictions[row]:>17.8g}{error:>12}{distance:>10}")


def _printable(text: str) -> str:
    """Names in a message come from users' files, and must not steer the terminal."""
    return "".join(letter if letter.isprintable() else "?" for letter in text)
