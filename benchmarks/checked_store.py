"""What it costs a stage to check a window store's checksums: python -m benchmarks.checked_store [GIGABYTES]"""

import sys
import tempfile
import time
from contextlib import chdir
from pathlib import Path

import numpy as np

from pulsetrace import _checked
from pulsetrace.signal.shape import WINDOW_SAMPLES
from pulsetrace.store.windows import WindowStore
from pulsetrace.store.writer import SHARD_WINDOWS, write_store


def stage_s(folder: Path) -> float:
    """The CPU time that a new process takes to read one window of each shard."""
    _checked._digest.cache_clear()
    began, store = time.process_time(), WindowStore(folder)
    store.read("signal", np.arange(0, len(store), SHARD_WINDOWS))
    return time.process_time() - began


def main(gigabytes: float) -> None:
    signals = np.random.default_rng(0).random((SHARD_WINDOWS, WINDOW_SAMPLES), np.float32)
    with tempfile.TemporaryDirectory() as study, chdir(study):
        Path(".dvc").mkdir()
        with write_store(Path("store"), "Noise", simulated=True) as writer:
            for number in range(max(1, round(gigabytes * 1e9 / signals.nbytes))):
                writer.add(signals, subject=str(number), stream="a", start_s=25.0 * np.arange(len(signals)), rhythm=0)
        time.sleep(_checked.SETTLED_S)
        size = sum(path.stat().st_size for path in Path("store").iterdir()) / 1e9
        print(f"{size:.2f} GB: the first stage {stage_s(Path('store')):.3f} s, the next {stage_s(Path('store')):.3f} s")


if __name__ == "__main__":
    main(float(sys.argv[1]) if sys.argv[1:] else 2.0)
