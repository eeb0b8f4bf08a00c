"""Long studies. Run one with ``python -m benchmarks.NAME``; it rewrites its tables in docs/."""

import os

# Every contestant gets one thread, unless a benchmark asks a new process for the defaults that
# users get. This must be set before NumPy is imported.
ALL_CORES = "LORP_OPT_BENCHMARK_ALL_CORES"
for _variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    if os.environ.get(ALL_CORES):
        os.environ.pop(_variable, None)
    else:
        os.environ[_variable] = "1"
