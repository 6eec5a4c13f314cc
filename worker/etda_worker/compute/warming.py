"""Loading libraries and kernels while the worker is idle, so that no job has to."""

import logging
from collections.abc import Iterator

from etda_core import assimilate, example

log = logging.getLogger("etda.compute")


def warm_up() -> Iterator[bool]:
    """Run tiny jobs, pausing after each in case real work has come."""
    field = example("field")
    field["ensemble_size"] = 16
    field["model"] |= {"grid": {"nx": 8, "ny": 8}, "kernel_width": None}
    methods = [{"type": "etpf"}, *({"type": name, "radius": 1} for name in ("letkf", "letpf"))]
    methods.append({"type": "esmda", "steps": 1, "localization": {"type": "adaptive"}})
    cubic = example("cubic") | {"ensemble_size": 16}
    for request in (cubic, *(field | {"method": method} for method in methods)):
        try:
            assimilate(request, cores=1)
        except Exception as error:
            log.warning("Warming up failed, which only slows the first job: %s", error)
        yield True
