"""Decide from a dataset's `licence` whether its data may be redistributed."""

#: Any other licence, or none, counts as forbidding redistribution, so nobody has to remember to mark a new dataset.
ALLOW_REDISTRIBUTION = {"CC0 1.0", "CC BY 4.0", "CC BY-SA 4.0", "MIT", "ODbL 1.0", "ODC-By 1.0", "PDDL 1.0"}


def may_be_redistributed(licence: str) -> bool:
    """Whether every part of `licence` allows redistribution.

    The labels may have a licence of their own, as in "ODbL 1.0; labels CC BY 4.0".
    """
    return all(part.strip().removeprefix("labels ") in ALLOW_REDISTRIBUTION for part in licence.split(";"))
