"""Find the checkpoint path of a training run, and tell which of several processes writes the results."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pulsetrace._cache_key import cache_key
from pulsetrace.files import SCRATCH


def is_first_process() -> bool:
    return int(os.environ.get("RANK", 0)) == 0


@contextmanager
def checkpoint_for(name: str, identity: Any) -> Iterator[Path]:
    """Yield the checkpoint path of the run that `identity` describes: its data, params and code.

    The model's checkpoints are deleted once the block has succeeded.
    """
    folder = SCRATCH / "checkpoints" / name
    yield folder / f"{cache_key(identity, os.environ.get('WORLD_SIZE', '1'))}.pt"
    if is_first_process():
        shutil.rmtree(folder, ignore_errors=True)
