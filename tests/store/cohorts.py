import numpy as np

from pulsetrace.store.windows import WindowStore
from pulsetrace.store.writer import write_store


def random_store(folder, rhythms, windows=12, stride_s=10, seed=0, **labels):
    """A store of noise with one subject for each of `rhythms`, in two streams."""
    rng = np.random.default_rng(seed)
    with write_store(folder, "Noise", simulated=True) as writer:
        for number, rhythm in enumerate(rhythms):
            count = windows[number] if np.ndim(windows) else windows
            for stream in "ab":
                start_s = rng.permutation(count) * float(stride_s)
                given = {"subject": f"s{number}", "stream": stream, "start_s": start_s, "rhythm": rhythm} | labels
                writer.add(rng.random((count, 800)), **given)
    return WindowStore(folder)
