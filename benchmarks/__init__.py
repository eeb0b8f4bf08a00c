"""Long studies. Run one with ``python -m benchmarks.NAME``; it rewrites its tables in docs/."""

import os

# Every contestant gets one thread. This must be set before NumPy is imported.
for _variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[_variable] = "1"
