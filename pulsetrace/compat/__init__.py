"""Keep programs written for an earlier release working. Nothing else in the package uses the old names."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import find_spec
from types import ModuleType

from pulsetrace.compat.addresses import DISSOLVED, MOVED, current_name


class OldAddresses(MetaPathFinder, Loader):
    """An import hook that resolves a module's old name to the same module object as its current name."""

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        if name in DISSOLVED:  # a study may have left modules of its own there
            return PathFinder.find_spec(name, path) or ModuleSpec(name, None, is_package=True)
        if name in MOVED and (own := PathFinder.find_spec(name, path)) and own.has_location:
            return own  # a study's own module, such as a detector called `bayesian`
        moved = current_name(name) != name and find_spec(current_name(name))
        return ModuleSpec(name, self) if moved else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(current_name(module.__name__))
