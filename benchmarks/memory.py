"""Peak resident memory of whole processes, interpreter and mapped files included. Linux only."""

import json
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import psutil

import etda_core
from benchmarks.timing import duration, megabytes, print_cells, print_header, timed
from tests.end_to_end.harness import ROOT, Served

PARAMETERS, MEMBERS, OBSERVATIONS = 1_000_000, 200, 100
ENSEMBLE_BYTES = 8 * PARAMETERS * MEMBERS
LARGE_METHODS = [
    {"type": "etkf"},
    {"type": "letkf", "radius": 15},
    {"type": "esmda", "steps": 1, "localization": {"type": "adaptive"}},
    {"type": "etpf"},
    {"type": "letpf", "radius": 15},
]
DOWNLOADS = {
    "npz": {"format": "npz"},
    "npz in single precision": {"format": "npz", "precision": "single"},
    "JSON with members": {"members": True},
}


def peak(pid: int | str = "self") -> int:
    return 1024 * int(re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[1])


def restart_peak(process: psutil.Process) -> int:
    Path(f"/proc/{process.pid}/clear_refs").write_text("5")
    return peak(process.pid)


def in_new_process(code: str) -> tuple[int, float]:
    """Return the peak bytes and the seconds, start-up included."""
    command = [sys.executable, "-c", f"{code}\nimport benchmarks.memory as m\nprint(m.peak())"]
    output, seconds = timed(lambda: subprocess.check_output(command, cwd=ROOT))
    return int(output.split()[-1]), seconds


def job(example: str, method: str, members: int) -> tuple[int, float]:
    request = etda_core.example(example) | {"method": {"type": method}, "ensemble_size": members}
    return in_new_process(f"import etda_core, json\netda_core.assimilate({json.dumps(request)})")


def report(work: str, used: int, seconds: float, beside: str, other: float) -> None:
    ratio = f"{used / other:.2f}×"
    print_cells(work, megabytes(used), duration(seconds), f"{beside}, {megabytes(other)}", ratio)


def paper_sizes() -> None:
    for members in (100_000, 1_000_000):
        used = job("field", "importance_sampling", members)
        work = f"Importance sampling, `field`, M = {members:,}"
        report(work, *used, "its members", 8 * 2500 * members)
    code = "from benchmarks.analysis import Case, pot_transport as run\nrun(Case('layered', 10000))"
    peer, _ = in_new_process(code)
    for example in ("layered", "field"):
        used = job(example, "etpf", 10_000)
        report(f"Exact ETPF, `{example}`, M = 10,000", *used, "POT on `layered`", peer)


def million_parameters(folder: Path) -> dict:
    """Save 100³ cells of white noise, and return a request that observes some of them."""
    random = np.random.default_rng(0)
    ensemble = random.standard_normal((MEMBERS, PARAMETERS))
    points = np.indices((100, 100, 100), dtype=float).reshape(3, -1).T
    observed = random.choice(PARAMETERS, OBSERVATIONS, replace=False)
    np.save(folder / "members.npy", ensemble)
    np.save(folder / "points.npy", points)
    files = {"values": {"file": "members.npy"}, "locations": {"file": "points.npy"}}
    return {
        "model": {"type": "precomputed", "predictions": ensemble[:, observed]},
        "prior": {"k": {"type": "ensemble", **files}},
        "observations": {"values": [1] * OBSERVATIONS, "std": 5, "locations": points[observed]},
    }


def through_the_service(service: Served, folder: Path) -> None:
    request = service.client.upload_files(million_parameters(folder), folder)
    (compute,), (api,) = service.parts("compute"), service.parts("api")
    id = None
    for method in LARGE_METHODS:
        if id:
            service.client.delete(id)
        restart_peak(compute)
        id, seconds = timed(lambda method=method: service.run(request | {"method": method}))
        work = f"`precomputed`, 1,000,000 × 200, `{method['type']}`: the compute process"
        report(work, peak(compute.pid), seconds, "the ensemble", ENSEMBLE_BYTES)

    for label, query in DOWNLOADS.items():

        def download(query: dict = query) -> int:
            with service.http.stream("GET", f"/v1/jobs/{id}/result", params=query) as answer:
                return sum(map(len, answer.raise_for_status().iter_raw()))

        before = restart_peak(api)
        size, seconds = timed(download)
        work = f"That result as {label}: the API's growth"
        report(work, peak(api.pid) - before, seconds, "the download", size)


def main() -> None:
    print_header("Work", "Peak memory", "Time", "Beside", "Ratio")
    paper_sizes()
    with tempfile.TemporaryDirectory() as folder, Served(folder) as service:
        through_the_service(service, Path(folder))


if __name__ == "__main__":
    main()
