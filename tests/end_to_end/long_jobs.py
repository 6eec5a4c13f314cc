"""Requests that last long enough to be disturbed."""

import time
from functools import cache

from etda_core import assimilate
from tests.sample_requests import cubic

ENDLESS = cubic(method={"type": "mcmc", "steps": 1_000_000}, ensemble_size=2000)


@cache
def long_job():
    """Return a many-step request that outlasts a checkpoint or two here, and its arrays."""

    def chains(steps):
        return cubic(method={"type": "mcmc", "steps": steps}, ensemble_size=1000)

    assimilate(chains(10), cores=1)
    start = time.process_time()
    assimilate(chains(500), cores=1)
    request = chains(round(500 * 3 / (time.process_time() - start)))
    return request, assimilate(request, cores=1).arrays
