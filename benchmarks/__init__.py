"""Measurements of etda beside its peers. Each module runs as `python -m benchmarks.<name>`."""

import os
import sys

# Some machines set these to a lesser processor's, which slows the peers' matrix products. The
# argument is "-m" only while Python looks for the module to run, so tests leave them alone.
if sys.argv[0] == "-m":
    for variable in ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE"):
        os.environ.pop(variable, None)
    import scipy.linalg  # noqa: F401
    from threadpoolctl import threadpool_info

    _kernels = {
        f"{one['internal_api']} {one['version']} for {one.get('architecture', 'this processor')}"
        for one in threadpool_info()
        if one["user_api"] == "blas"
    }
    print(f"BLAS: {', '.join(sorted(_kernels)) or 'not known'}", flush=True)
