"""What a job costs with the default method beside ETKF, and how long the first one takes."""

import json
import subprocess
import tempfile
from functools import partial
from pathlib import Path

import etda_core
from benchmarks.round_trips import ALL, save_result
from benchmarks.services import RELEASE, earlier_release, warm
from benchmarks.timing import best_times, duration, print_cells, print_header, timed
from tests.end_to_end.harness import ETDA, ROOT, Served, environment

AQUIFER = ROOT / "examples/aquifer"


def beside_etkf(service: Served, name: str, request: dict) -> None:
    default = {key: value for key, value in request.items() if key != "method"}
    requests = [default, default | {"method": {"type": "etkf"}}]
    summaries = [service.client.result(service.run(one), arrays=False) for one in requests]
    warm(service)
    times = best_times(*(partial(save_result, service, one, ALL) for one in requests), repeats=4)
    for summary, seconds in zip(summaries, times, strict=True):
        found = summary["diagnostics"]
        error = (found.get("validation") or found)["rmse"]
        cells = [duration(seconds), f"{seconds / times[1]:.1f}×", f"{found['model_runs']:,}"]
        cells += [
            f"{error['posterior']:.3f}" if error else "",
            f"{found['misfit']['posterior']:.1f}",
        ]
        print_cells(name, f"`{summary['method']}`", *cells)


def demo(label: str, folder: Path, variables: dict[str, str]) -> None:
    command = partial(subprocess.run, [*ETDA, "demo"], cwd=folder, check=True, capture_output=True)
    times = [timed(partial(command, env=environment(**variables)))[1] for _ in range(2)]
    print_cells(label, *map(duration, times))


def main() -> None:
    print_header("Job, POST to npz", "Method", "Time", "Ratio", "Model runs", "RMSE", "Misfit")
    with tempfile.TemporaryDirectory() as folder, Served(folder) as service:
        beside_etkf(service, "The demo", etda_core.example("field-informative"))
        request = json.loads((AQUIFER / "request.json").read_text())
        beside_etkf(service, "The aquifer", service.client.upload_files(request, AQUIFER))

    print_header("`etda demo`, start to end", "With an empty cache", "Again")
    with tempfile.TemporaryDirectory() as name:
        demo("Now", folder := Path(name), {"ETDA_CACHE_DIR": f"{name}/ours"})
        demo(f"Release {RELEASE}, with ETKF", folder, earlier_release(folder))


if __name__ == "__main__":
    main()
