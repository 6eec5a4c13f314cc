"""What the commands show while a job runs and when it ends."""

import sys
import textwrap
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from tqdm import tqdm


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
    print(
        f"{summary['method']}: {summary['ensemble_size']} members, {diagnostics['model_runs']} "
        f"model runs, effective sample size {diagnostics['effective_sample_size']:.0f}"
    )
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


def _printable(text: str) -> str:
    """Names in a message come from users' files, and must not steer the terminal."""
    return "".join(letter if letter.isprintable() else "?" for letter in text)
