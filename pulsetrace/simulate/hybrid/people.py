"""Assign each real person to train, validation or test, by their name alone and by no setting or seed.

So whichever records a cohort is composed of, it never tests on a person whom the shipped weights were trained on.
"""

import zlib
from collections.abc import Iterable, Sequence
from functools import cache
from itertools import groupby

from pulsetrace.datasets import afdb, ltafdb, mitdb, nsrdb, svdb, wearable
from pulsetrace.datasets.common.annotations import person_of
from pulsetrace.datasets.wearable.wrists import wearer_of
from pulsetrace.simulate.hybrid.wearers import Wrist

TURNS = ("train", "validation", "test", "train", "train", "train")
#: The position in TURNS at which each source starts. The positions differ, so that a few records from each source still
#: fill every set. Those of ltafdb and afdb give validation and test the most patients with paroxysmal AF.
FIRST_TURN = {"ltafdb": 2, "afdb": 5, "mitdb": 0, "svdb": 1, "nsrdb": 4, "wearable": 1}
CIRCLE_WEARERS = 4


def split_people(people: Iterable[str]) -> dict[str, str]:
    """Map people such as "mitdb/201" to their sets.

    A person whom no source lists gets a set from a checksum of their name.
    """
    listed = _split_everyone()
    return {person: listed.get(person, TURNS[zlib.crc32(person.encode()) % len(TURNS)]) for person in people}


@cache
def _split_everyone() -> dict[str, str]:
    """Assign all people of each source to the sets in the rotation TURNS, in the order of their names."""
    databases = {"ltafdb": ltafdb, "afdb": afdb, "mitdb": mitdb, "svdb": svdb, "nsrdb": nsrdb}
    people = [person_of(f"{name}/{record}") for name, it in databases.items() for record in it.DATASET.files.records]
    people += [wearer_of(f"{name}/BVP.csv") for names in wearable.SESSIONS.values() for name in names.split()]
    sets = {}
    for source, names in groupby(sorted(set(people)), lambda person: person.partition("/")[0]):
        for turn, person in enumerate(names, start=FIRST_TURN[source]):
            sets[person] = TURNS[turn % len(TURNS)]
    return sets


class WearerGroups:
    """One set's wrist wearers, divided into small groups. Each hybrid subject uses the wrists of one group only.

    If every subject used all wrists, no cross-validation within the set could keep real people apart.
    """

    def __init__(self, wrists: Sequence[Wrist]) -> None:
        wearers = sorted({wrist.person for wrist in wrists})
        count = max(1, len(wearers) // CIRCLE_WEARERS)
        self._groups = [[wrist for wrist in wrists if wrist.person in wearers[turn::count]] for turn in range(count)]

    def of(self, heart: str) -> list[Wrist]:
        """Return the wrist recordings that may be combined with the heartbeats of the person or subject `heart`."""
        return self._groups[zlib.crc32(heart.encode()) % len(self._groups)]


def subject_of(person: str) -> str:
    """Return a real person's subject id in the store, such as "mitdb_201" for "mitdb/201"."""
    return person.replace("/", "_")


# Earlier releases used these names.
Circles = WearerGroups
deal_people = split_people
