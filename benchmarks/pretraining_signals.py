"""Speed and memory of simulating the autoencoder's pairs: python -m benchmarks.pretraining_signals [SIGNALS ...]

The default sizes end at the paper's million, which needs 3.2 GB of temporary disk. Memory should not grow with size.
"""

import resource
import sys
import tempfile
import time
from pathlib import Path

from pulsetrace.parallel import cores
from pulsetrace.simulate.pretraining import PretrainingSettings, write_pretraining


def main(sizes: list[int]) -> None:
    for signals in sorted(sizes):
        with tempfile.TemporaryDirectory() as folder:
            started = time.perf_counter()
            write_pretraining(PretrainingSettings(signals=signals), Path(folder) / "pretraining")
            seconds = time.perf_counter() - started
        peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
        rate = f"{signals / seconds:,.0f} signals/s on {cores()} cores"
        print(f"{signals:,} signals: {seconds:.1f} s, {rate}, peak memory {peak_mb:.0f} MB")


if __name__ == "__main__":
    main([int(size) for size in sys.argv[1:]] or [100_000, 1_000_000])
