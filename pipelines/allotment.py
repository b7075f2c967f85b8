"""Which ready stage starts next, and on how many cores."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

#: How much longer than another stage a training is taken to be.
TRAINING_WEIGHT = 10


@dataclass(frozen=True)
class Job:
    """What scheduling needs to know about a stage."""

    parents: tuple[str, ...] = ()
    cores: int = 1  # that it can use; 0 for all
    trains: bool = False  # its params fix its threads, so it takes `cores` whatever it is offered
    downloads: bool = False


class Allotment:
    def __init__(self, jobs: Mapping[str, Job], cores: int, stage_cores: int) -> None:
        """`jobs` lists each stage after its parents."""
        self._jobs, self._cores = jobs, cores
        self._wanted = {name: min(job.cores or stage_cores, stage_cores) for name, job in jobs.items()}
        self._chain: dict[str, int] = {}
        after = dict.fromkeys(jobs, 0)
        for name, job in reversed(list(jobs.items())):
            self._chain[name] = after[name] + (TRAINING_WEIGHT * self._wanted[name] if job.trains else 1)
            for parent in job.parents:
                after[parent] = max(after[parent], self._chain[name])

    def choose(self, ready: Collection[str], running: Mapping[str, int]) -> tuple[str, int] | None:
        """The stage that heads the longest chain and fits, with its cores. `running` gives the cores in use."""
        free = self._cores - sum(running.values())
        if free < 1:
            return None
        for name in sorted(ready, key=lambda name: -self._chain[name]):
            if not self._jobs[name].trains:
                return name, min(self._wanted[name], max(1, free // len(ready)))
            if self._wanted[name] <= free:
                return name, self._wanted[name]
            # Cores are kept idle for it while short stages end, but not for the length of a training.
            if not any(self._jobs[other].trains for other in running):
                return None
        return None
