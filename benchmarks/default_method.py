"""What a job costs with the default method beside ETKF, and how long the first one takes."""

import json
import subprocess
import tempfile
from functools import partial

import etda_core
from benchmarks.round_trips import ALL, save_result
from benchmarks.services import warm
from benchmarks.timing import duration, print_cells, print_header, timed
from tests.end_to_end.harness import ETDA, ROOT, Served, environment

AQUIFER = ROOT / "examples/aquifer"


def beside_etkf(service: Served, name: str, request: dict, rounds: int) -> None:
    default = {key: value for key, value in request.items() if key != "method"}
    requests = [default, default | {"method": {"type": "etkf"}}]
    save_result(service, requests[1], ALL)  # makes the basis and the solver's plan
    warm(service)
    turns = [
        [timed(partial(save_result, service, one, ALL)) for one in requests] for _ in range(rounds)
    ]
    times = [min(seconds for _, seconds in runs) for runs in zip(*turns, strict=True)]
    for (url, _), seconds in zip(turns[0], times, strict=True):
        summary = service.http.get(url, params={"arrays": False}).json()
        found = summary["diagnostics"]
        error = (found.get("validation") or found)["rmse"]
        cells = [duration(seconds), f"{seconds / times[1]:.1f}×", f"{found['model_runs']:,}"]
        cells += [
            f"{error['posterior']:.3f}" if error else "",
            f"{found['misfit']['posterior']:.1f}",
        ]
        print_cells(name, f"`{summary['method']}`", *cells)


def main() -> None:
    print_header("Job, POST to npz", "Method", "Time", "Ratio", "Model runs", "RMSE", "Misfit")
    with tempfile.TemporaryDirectory() as folder, Served(folder) as service:
        beside_etkf(service, "The demo", etda_core.example("field-informative"), 4)
        request = json.loads((AQUIFER / "request.json").read_text())
        beside_etkf(service, "The aquifer", service.client.upload_files(request, AQUIFER), 1)

    print_header("`etda demo`, start to end: with an empty cache", "Again")
    with tempfile.TemporaryDirectory() as folder:
        variables = environment(ETDA_CACHE_DIR=f"{folder}/cache")
        demo = partial(subprocess.run, [*ETDA, "demo"], cwd=folder, env=variables, check=True)
        print_cells(*(duration(timed(partial(demo, capture_output=True))[1]) for _ in range(2)))


if __name__ == "__main__":
    main()
