"""Which checkpoint belongs to a run, and which process writes the result."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import metadata
from pathlib import Path
from typing import Any

from pulsetrace.files import SCRATCH, json_digest


def is_first_process() -> bool:
    return int(os.environ.get("RANK", 0)) == 0


@contextmanager
def checkpoint_for(name: str, identity: Any) -> Iterator[Path]:
    """Yield the checkpoint path of the run that `identity` describes: its data, params and code.

    The model's checkpoints are deleted once the block has succeeded.
    """
    folder = SCRATCH / "checkpoints" / name
    runtime = [os.environ.get("WORLD_SIZE", "1"), *map(metadata.version, ("torch", "numpy", "scipy"))]
    yield folder / f"{json_digest([identity, runtime])[:32]}.pt"
    if is_first_process():
        shutil.rmtree(folder, ignore_errors=True)
