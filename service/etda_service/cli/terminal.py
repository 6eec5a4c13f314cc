"""What the commands show while a job runs and when it ends."""

import math
import shlex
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

_MOST_OUTPUTS = 10


@contextmanager
def progress_bar() -> Iterator[Callable[[float, str], None]]:
    layout = "{percentage:3.0f}% |{bar:30}| {elapsed} {desc}"
    pause = 0.1 if sys.stderr.isatty() else 5.0  # a log file needs few lines
    with tqdm(total=1.0, bar_format=layout, miniters=0, mininterval=pause) as bar:

        def show(fraction: float, stage: str) -> None:
            bar.set_description_str(printable(stage), refresh=False)
            bar.update(max(0.0, min(fraction, 1.0) - bar.n))

        yield show


def print_outcome(summary: Mapping[str, Any], saved: Path | None) -> None:
    """The summary may come from an older service, which has no verdict."""
    advised = {}
    if verdict := summary.get("verdict"):
        print(_wrapped(verdict["text"], indent=""))
        advised = {one["code"]: one["message"] for one in verdict["advice"]}
        for advice in advised.values():
            print(_wrapped(f"- {advice}"))
        print()
    diagnostics, forecast = summary["diagnostics"], summary.get("forecast")
    counts = [f"{summary['ensemble_size']} members", f"{diagnostics['model_runs']} model runs"]
    if reused := diagnostics.get("runs_reused"):
        counts.append(f"{reused} reused")
    for label, name in (("values", "unit"), ("times", "time_zone")):
        if stated := summary["observations"].get(name):
            counts.append(f"{label} in {printable(stated)}")
    if summary.get("effective_sample_size_applies"):
        counts.append(f"effective sample size {diagnostics['effective_sample_size']:.0f}")
    if r_hat := diagnostics["method_measures"].get("r_hat"):
        counts.append(f"R-hat {r_hat:.3f}")
    print(f"{'forecast' if forecast else summary['method']}: {', '.join(counts)}")
    if reason := summary.get("method_reason"):
        print(_wrapped(reason, indent=""))
    if not forecast and summary["method"] != "none":
        _print_measures(diagnostics)
    for warning in summary["warnings"]:
        finding = warning["message"].removesuffix(advised.get(warning["code"], ""))
        print(_wrapped(f"Warning ({warning['code']}): {finding}"))
    if saved:
        print(f"Saved {saved}")


def print_unobserved(arrays: Mapping[str, Any]) -> None:
    """Show a simulator's further outputs, each vector at its last date."""
    from etda_core.results.unobserved import last_of_each, unobserved_points

    if "unobserved.names" not in arrays:
        return
    points, path = unobserved_points(arrays), "summary.unobserved.posterior"
    rows = sorted(last_of_each(points), key=lambda row: not arrays[f"{path}.std"][row])
    names = {row: printable(points.names[row]) for row in rows[:_MOST_OUTPUTS]}
    width = max(map(len, [*names.values(), "output (nearest member)"]))
    print(f"{'output (nearest member)':{width}}{'P10':>20}{'P50':>20}{'P90':>20}")
    for row, name in names.items():
        values = figures(arrays[f"{path}.quantiles"][:, row], 5)
        found = zip(values, arrays[f"{path}.nearest"][:, row], strict=True)
        cells = (printable(f"{value} ({member})") for value, member in found)
        print(f"{name:{width}}" + "".join(f" {cell:>19}" for cell in cells))
    if more := len(rows) - len(names):
        print(f"The result has {more:,} more.")


def figures(values: "Vector", digits: int) -> list[str]:
    """Write so many significant digits, or as many more as give the values' range two."""
    low, high = min(values), max(values)
    if low < high and math.isfinite(high - low):
        size, spread = (math.floor(math.log10(one)) for one in (max(-low, high), high - low))
        digits = min(max(digits, size - spread + 2), 12)
    return [f"{value:.{digits}g}" for value in values]


def _print_measures(diagnostics: Mapping[str, Any]) -> None:
    rows = {name: diagnostics[name] for name in ("misfit", "variance", "rmse")}
    if validation := diagnostics["validation"]:
        rows |= {"held-out rmse": validation["rmse"], "inside 90%": validation["coverage_90"]}
    print(f"{'':14}{'prior':>12}{'posterior':>12}")
    for name, change in rows.items():
        if change is not None:
            cells = ("-" if value is None else f"{value:.4g}" for value in change.values())
            print(f"{name:14}" + "".join(f"{cell:>12}" for cell in cells))


def _wrapped(text: str, indent: str = "  ") -> str:
    whole_words: dict[str, Any] = {"break_long_words": False, "break_on_hyphens": False}
    return textwrap.fill(printable(text), 100, subsequent_indent=indent, **whole_words)


def print_note(text: str, *, wrap: bool = True) -> None:
    print(_wrapped(text) if wrap else printable(text), file=sys.stderr, flush=True)


def print_comparison(
    observations: "ObservationSet", predictions: "Vector", *, has_values: bool
) -> None:
    """Show each observation beside its prediction, and how many errors lie between them."""
    for notice in observations.notices:
        print_note(f"Warning ({notice.code}): {notice.message}")
    names = [printable(observations.table.label(row)) for row in range(len(observations))]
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


def pasteable(path: Path) -> str:
    """Return a path as one word of a shell's command, which cannot pass for a flag."""
    return shlex.quote(f"./{path}" if str(path).startswith("-") else str(path))


def printable(text: str) -> str:
    """Names in a message come from users' files, and must not steer the terminal."""
    return "".join(letter if letter.isprintable() else "?" for letter in text)
