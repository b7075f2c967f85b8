"""Decide which ready stage starts next, and on which cores and GPUs."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

#: In scheduling, a training counts as this many ordinary stages for each core that it takes.
TRAINING_WEIGHT = 10


@dataclass(frozen=True)
class Job:
    """What scheduling needs to know about a stage."""

    parents: tuple[str, ...] = ()
    cores: int = 1  # how many each of its processes can use; 0 for all
    trains: bool = False  # its params fix its number of threads, so it must get exactly `cores`
    downloads: bool = False
    processes: int = 1  # how many processes compute; torchrun starts several
    gpu: bool = False  # each process takes a GPU, where there is one


class ResourceAllocator:
    def __init__(self, jobs: Mapping[str, Job], cores: int, stage_cores: int, gpus: Sequence[str] = ()) -> None:
        """`jobs` lists each stage after its parents. A GPU takes as many stages at a time as `gpus` lists it."""
        self._jobs, self._cores, self._slots = jobs, cores, Counter(gpus)
        self._gpus = {name: min(job.processes, len(self._slots)) if job.gpu else 0 for name, job in jobs.items()}
        self._wanted = {}
        for name, job in jobs.items():
            # For a stage on a GPU, "every core" means that GPU's share of them, or the other GPUs would stand idle.
            every = max(1, stage_cores * self._gpus[name] // len(gpus)) if self._gpus[name] else stage_cores
            self._wanted[name] = min(job.cores * job.processes or every, stage_cores)
        self._chain: dict[str, int] = {}
        after = dict.fromkeys(jobs, 0)
        for name, job in reversed(list(jobs.items())):
            self._chain[name] = after[name] + (TRAINING_WEIGHT * self._wanted[name] if job.trains else 1)
            for parent in job.parents:
                after[parent] = max(after[parent], self._chain[name])

    def choose(
        self, ready: Collection[str], running: Mapping[str, int], held: Mapping[str, Sequence[str]] | None = None
    ) -> tuple[str, int] | None:
        """Return the stage to start next with its number of cores, or None if no stage should start now.

        Of the stages that fit, the one with the most work after it comes first. `running` gives the cores of each
        running stage, and `held` its GPUs.
        """
        free, held = self._cores - sum(running.values()), held or {}
        if free < 1:
            return None
        gpus_reserved = False
        for name in sorted(ready, key=lambda name: -self._chain[name]):
            # Cores or GPUs are kept free for a waiting stage while short stages end, but not for a whole training.
            if self._gpus[name] and (gpus_reserved or len(self.gpus_for(name, held)) < self._gpus[name]):
                gpus_reserved = not any(gpus and self._jobs[other].trains for other, gpus in held.items())
            elif not self._jobs[name].trains:
                return name, min(self._wanted[name], max(1, free // len(ready)))
            elif self._wanted[name] <= free:
                return name, self._wanted[name]
            elif not any(self._jobs[other].trains for other in running):
                return None
        return None

    def gpus_for(self, name: str, held: Mapping[str, Sequence[str]]) -> list[str]:
        """Return one GPU for each of the stage's processes, as far as any are free, with the least busy GPU first."""
        free = self._slots - Counter(gpu for gpus in held.values() for gpu in gpus)
        return [gpu for gpu, _ in free.most_common(self._gpus[name])]


# Earlier releases used this name.
Allotment = ResourceAllocator
