"""One short script for each stage of dvc.yaml: read its params, call the library, write its outputs."""

import sys
from importlib.util import find_spec

from pulsetrace.allocator import _limit_library_threads, collect_garbage_seldom

_limit_library_threads()
collect_garbage_seldom()

if find_spec("wfdb") is None:
    sys.exit(f"error: {sys.executable} lacks pulsetrace's dependencies. Activate its environment, or use `make repro`.")
