"""Writing the figures, the table of radii and the claims."""

import os
import platform
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path

from etda_core.errors import required
from etda_service.paper.claims import field, localisation, scalars
from etda_service.paper.claims.rules import Claim
from etda_service.paper.experiments import FULL, LOCAL, Scale
from etda_service.paper.figures import curves, densities, maps
from etda_service.paper.results import NotMeasuredError, SavedStudy, Setup, Sweep

CUBIC_FIGURES = {"cubic-densities": densities.cubic}
FIGURES = {
    "layered-truth": maps.layers,
    "layered-densities": densities.layered,
    "layered-estimates": curves.layered_estimates,
    "layered-changes": curves.layered_changes,
    "field-errors": curves.field_errors,
    "field-changes": curves.field_changes,
    "field-means": maps.means,
    "field-variances": maps.variances,
    "field-mode-errors": curves.mode_errors,
    "field-mode-densities": densities.modes,
    "truncated-errors": curves.truncated_errors,
    "truncated-means": maps.truncated_means,
    "local-errors": curves.local_errors,
    "local-means": maps.local_means,
    "local-variances": maps.local_variances,
    "local-mode-densities": densities.local_modes,
}
SECTIONS = {
    "Five parameters": scalars.LAYERED,
    "The field": field.ALL_MODES,
    "Three leading modes": field.TRUNCATED,
    "Localisation": localisation.CLAIMS,
}
_PAPER_RADII = {"letpf": (0.2, 0.6), "letkf": (0.2, 1.2)}
"""With 10 members, and with 110 to 910."""


def write_report(output: Path, scale: Scale, records: Mapping[str, SavedStudy]) -> None:
    sweeps = {name: Sweep(required(record.result)) for name, record in records.items()}
    setups = [Setup(name, sweeps) for name in scale.setups]
    cubic = Setup("printed", sweeps)
    (output / "figures").mkdir(parents=True, exist_ok=True)
    wanted = [(name, draw, cubic) for name, draw in CUBIC_FIGURES.items()] + [
        (f"{name}-{setup.name}", draw, setup) for name, draw in FIGURES.items() for setup in setups
    ]
    gallery = []
    for name, draw, setup in wanted:
        path = output / "figures" / f"{name}.png"
        try:
            draw(setup).savefig(path)
            gallery.append(f"- [{name}](figures/{name}.png)")
        except NotMeasuredError as error:
            path.unlink(missing_ok=True)
            gallery.append(f"- {name} is not drawn: {error}.")
    lines = ["# The paper's claims", "", *_preamble(scale, records)]
    lines += _section("One parameter", scalars.CUBIC, [cubic], ["Measured"])
    for title, claims in SECTIONS.items():
        lines += _section(title, claims, setups, [setup.name.capitalize() for setup in setups])
    lines += ["## The best radius", "", *_radii(scale, setups), "", "## Figures", "", *gallery]
    (output / "claims.md").write_text("\n".join(lines) + "\n", encoding="utf-8")


def _preamble(scale: Scale, records: Mapping[str, SavedStudy]) -> Iterator[str]:
    results = {name: required(record.result) for name, record in records.items()}
    wall = sum(record.wall_seconds for record in records.values())
    busy = sum(result.job_seconds for result in results.values())
    jobs = sum(len(result.runs) + bool(result.reference) for result in results.values())
    yield (
        f"From `etda reproduce{' --full' * (scale == FULL)}`: {len(records)} studies of {jobs:,} "
        f"jobs took {wall / 60:.1f} minutes of wall time, and the workers' job timings sum to "
        f"{busy / 60:.1f} minutes. This page was written on {platform.machine()} with "
        f"{os.cpu_count()} cores."
    )
    yield ""
    yield (
        f"The sweeps have {len(scale.sizes)} sizes from {min(scale.sizes)} to {max(scale.sizes):,} "
        f"members and {scale.repeats} repeats. The large runs have {scale.large_size:,} members. "
        '"Error" is the 2-norm that the paper calls RMSE. Small ensembles have up to 150 members '
        "and large ones over 500. Figures are means over the repeats unless they say otherwise."
    )
    yield ""
    for name, result in results.items():
        if result.reference:
            effective = result.reference.measures["effective_sample_size"]
            size = result.reference.ensemble_size
            yield f"- {name}: the reference has {size:,} members, effectively {effective:,.0f}."
        if result.failures:
            yield f"- {name}: {len(result.failures)} jobs failed. {result.failures[0].cause}"
    yield ""


def _section(
    title: str, claims: Sequence[Claim], setups: Sequence[Setup], columns: Sequence[str]
) -> list[str]:
    rows = [[one.text, one.rule, *(_verdict(one, setup) for setup in setups)] for one in claims]
    return [f"## {title}", "", *_table(["The paper says", "It holds if", *columns], rows), ""]


def _verdict(claim: Claim, setup: Setup) -> str:
    try:
        holds, measured = claim.judge(setup)
    except NotMeasuredError as error:
        return f"Not measured: {error}."
    return f"**{'Holds' if holds else 'Fails'}.** {measured}"


def _radii(scale: Scale, setups: Sequence[Setup]) -> list[str]:
    rows = []
    for method in LOCAL:
        paper = [_PAPER_RADII[method][size > 10] for size in scale.local_sizes]
        tabled = [size % 100 == 10 for size in scale.local_sizes]
        cells = [f"{one:g}" if given else "" for one, given in zip(paper, tabled, strict=True)]
        rows.append([f"{method.upper()}, the paper", *cells])
        for setup in setups:
            try:
                radii = setup["field-local"].radii
            except NotMeasuredError:
                continue
            cells = [str(radii.get((method, size), "")) for size in scale.local_sizes]
            rows.append([f"{method.upper()}, {setup.name}", *cells])
    tried = ", ".join(map(str, scale.radii))
    table = _table(["Members", *map(str, scale.local_sizes)], rows)
    return [f"The one of {tried} with the least mean error.", "", *table]


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> list[str]:
    return [f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *rows)]
