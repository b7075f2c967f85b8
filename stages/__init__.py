"""One short script for each stage of dvc.yaml: read its params, call the library, write its outputs."""

import os
import sys
from importlib.util import find_spec

from pulsetrace.allocator import collect_garbage_seldom

# Sums split over threads round differently with each thread count. Stages use several cores through
# pulsetrace.parallel and the `threads` setting instead, so their bytes do not depend on who runs them.
os.environ.update(
    dict.fromkeys(("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"), "1")
)

# OpenMP's threads spin for milliseconds while they wait for each other. On a busy machine that takes the core from the
# thread that is awaited. So short a spin still bridges the gap between two layers, and changes no result.
os.environ.setdefault("GOMP_SPINCOUNT", "1000")

collect_garbage_seldom()

if find_spec("wfdb") is None:
    sys.exit(f"error: {sys.executable} lacks pulsetrace's dependencies. Activate its environment, or use `make repro`.")
