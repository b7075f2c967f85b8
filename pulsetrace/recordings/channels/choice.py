"""Choose the PPG among a file's signals: by their titles where those settle it, and else by the clearest pulse."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache

import numpy as np

from pulsetrace.errors import PulsetraceError
from pulsetrace.recordings import names
from pulsetrace.recordings.channel import Doubt, choose_ppg, describe, listing
from pulsetrace.recordings.channels.pulse_shape import ShapeFeatures, move_together, shape_features

#: A function that returns the first samples of the signal at a position, and its sampling rate.
Excerpt = Callable[[int], tuple[np.ndarray, float]]
EXCERPT_SAMPLES = 300_000
_MOST_JUDGED = 64
#: Signals with at least this share of the best clarity are tied, and the one whose title sorts first is taken.
_EQUAL = 0.95
#: Faster beats than this may be a runner's steps, so they do not show that an unnamed signal is PPG.
_STEPS_PER_MIN = 135
#: A pulse may reach a toe `_TRANSIT_S` later than an ear. More channels than `MOST_SITES` are taken to come from one
#: sensor, and not from different sites on the body.
_TRANSIT_S, MOST_SITES = 0.25, 4


@dataclass(frozen=True)
class _Judged:
    position: int
    values: np.ndarray
    fs_hz: float
    features: ShapeFeatures


def pick_ppg(
    titles: Sequence[str],
    candidates: Sequence[int],
    column: str | None,
    excerpt: Excerpt,
    notes: list[str],
    kind: str = "column",
) -> int:
    """Return the position of the PPG. If there was a choice, a note says which was taken and how to take another."""
    if column is not None:
        return choose_ppg(titles, candidates, column, kind)
    excerpt = cache(excerpt)
    # A breathing belt is a plethysmograph too, so a title gives way where its signal is no pulse and another's is.
    with suppress(PulsetraceError):  # on an error the title decides, and the reader warns of the shape
        if impostors := _impostors(titles, candidates, excerpt):
            rest = [at for at in candidates if at not in impostors]
            said = [f"{kind} {describe(titles, at)} looks like {shape}" for at, shape in impostors.items()]
            taken = _pick(titles, rest, excerpt, said, kind)
            features, (named, cardiac, _) = shape_features(*excerpt(taken)), shortlists(titles, rest)
            is_claimed = taken in named + cardiac
            if features.has_beats and not features.is_mostly_slow and (is_claimed or features.surely_pulsing >= 0.5):
                instead = f"took {kind} {describe(titles, taken)} instead, which has a pulse"
                notes += [*said, instead if is_claimed else Doubt(f"{instead}, though nothing names it as PPG")]
                return taken
    return _pick(titles, candidates, excerpt, notes, kind)


def _impostors(titles: Sequence[str], candidates: Sequence[int], excerpt: Excerpt) -> dict[int, str]:
    """Find the signals that are titled as PPG but look like something else, and return what each looks like.

    No signal is read unless there is another candidate to take instead.
    """
    named = [at for at in shortlists(titles, candidates)[0] if names.is_ppg(titles[at])]
    rivals = shortlists(titles, [at for at in candidates if at not in named])
    if not 0 < len(named) <= _MOST_JUDGED or not (named[1:] or any(rivals)):
        return {}
    # A ripple from the heart may keep a breathing belt from being recognised. So a mostly slow wave is rejected too,
    # but only if another signal's title suggests a pulse.
    has_claim = len(named) > 1 or any(rivals[:2])
    shapes = {
        one.position: one.features.other_signal or ("a slow wave" if has_claim and one.features.is_mostly_slow else "")
        for one in _judge(named, excerpt)
    }
    return {position: shape for position, shape in shapes.items() if shape}


def _pick(titles: Sequence[str], candidates: Sequence[int], excerpt: Excerpt, notes: list[str], kind: str) -> int:
    named, cardiac, unnamed = shortlists(titles, candidates)
    rest = [at for at in sorted(cardiac + unnamed) if at not in named]
    # A colour may also title a lamp's setting, so it counts only with a pulse, or where nothing else has one.
    is_sure = any(names.is_ppg(titles[at]) for at in named) or len(named + rest) > _MOST_JUDGED
    pool = named if named and is_sure else named + rest
    # An unnamed signal is not taken just because it is the only one left. It may be of the same kind as the others,
    # such as an ECG's lead V.
    if len(pool) == 1 and (named or len(candidates) == 1):
        return pool[0]
    if len(pool) > _MOST_JUDGED or not pool:
        raise PulsetraceError(_unclear(titles, candidates, pool, kind))
    judged = _judge(pool, excerpt)
    titled = [one for one in judged if one.position in named]
    if not any(one.features.has_beats for one in titled):
        by_title = [one for one in judged if one.position in cardiac and one.features.has_beats]
        judged = by_title or _surely_pulses(judged, is_last_left=len(pool) == 1) or titled
    else:
        judged, pool = titled, named
    if not judged:
        raise PulsetraceError(_unclear(titles, candidates, pool, kind))
    best = max(one.features.clarity for one in judged)
    taken = min((one.position for one in judged if one.features.clarity >= _EQUAL * best), key=titles.__getitem__)
    if len(pool) > 1:
        notes.append(
            f"{kind} {describe(titles, taken)} has the clearest pulse of {listing(titles, pool)}; "
            "choose another with --column"
        )
    return taken


def differ_in_beats(pool: Sequence[int], excerpt: Excerpt) -> bool:
    """Whether these signals hold clear pulses that were not taken from one heart at one time."""
    judged = _judge(pool[:_MOST_JUDGED], excerpt)
    clear = [one for one in judged if one.features.has_beats and one.features.pulsing >= 0.5]
    if len(clear) < max(2, len(judged) / 3) or any(one.features.other_signal == "an ECG" for one in judged):
        return False
    best = max(clear, key=lambda one: one.features.clarity)
    delay_s = _TRANSIT_S if len(pool) <= MOST_SITES else _TRANSIT_S / 4
    return not all(move_together(best.values, one.values, best.fs_hz, delay_s) for one in clear)


def beat_in_step(pool: Sequence[int], excerpt: Excerpt) -> bool:
    """Whether all the signals that are not flat move together. Unlike `differ_in_beats`, this needs no clear pulse."""
    judged = _judge(pool[:_MOST_JUDGED], excerpt)
    varying = [one for one in judged if len(np.unique(one.values[np.isfinite(one.values)])) > 1]
    return all(move_together(varying[0].values, one.values, one.fs_hz) for one in varying[1:])


def shortlists(titles: Sequence[str], candidates: Sequence[int]) -> tuple[list[int], list[int], list[int]]:
    """Sort the candidates that may be PPG into three lists, by their titles.

    The first has those titled as PPG or, failing that, as a colour of light. The second has those with a title such as
    'pulse', which may also be an ECG or a heart rate. The third has all that are not in the second, so the first
    overlaps the others. Candidates titled as another signal, such as acceleration, are left out.
    """
    spelt = [names.words(names.without_unit(title)) for title in titles]
    axes = {text for text in spelt if re.search(r"\b[xyz]$", text) and {text[:-1] + a for a in "xyz"} <= set(spelt)}
    possible = [at for at in candidates if names.is_ppg(titles[at]) or spelt[at] not in axes]
    possible = [at for at in possible if not names.is_never_ppg(titles[at])]
    named = [at for at in possible if names.is_ppg(titles[at]) and not names.is_other_signal(titles[at])]
    # One letter is a colour only beside another.
    letters = [at for at, text in enumerate(spelt) if re.fullmatch(r"((mean|avg) )?[rgb]( (mean|avg))?", text)]
    lights = [at for at in possible if names.is_ppg(titles[at]) or names.is_light(titles[at])]
    named = named or [at for at in possible if at in lights or (at in letters and len(letters) + len(lights) > 1)]
    if not named and "ambient" in spelt:  # only an optical sensor measures ambient light beside its channels
        named = [at for at in possible if re.fullmatch(r"ch(annel)? \d+", spelt[at])]
    rest = [at for at in possible if not names.is_other_signal(titles[at])]
    cardiac = [at for at in rest if names.is_cardiac(titles[at])]
    return named, cardiac, [at for at in rest if at not in cardiac]


def _judge(pool: Sequence[int], excerpt: Excerpt) -> list[_Judged]:
    """Measure the shape of each signal in `pool`. One that cannot be read is skipped, unless none can be read."""
    judged, errors = [], []
    for position in pool:
        try:
            values, fs_hz = excerpt(position)
        except PulsetraceError as error:
            errors.append(error)
        else:
            judged.append(_Judged(position, values, fs_hz, shape_features(values, fs_hz)))
    if not judged:
        raise errors[0]
    return judged


def _surely_pulses(judged: list[_Judged], *, is_last_left: bool) -> list[_Judged]:
    """Return the unnamed signals that can be taken for PPG by their shape alone.

    Either only one of them has beats, and those are shaped like a pulse, or all that have beats are raw light from one
    sensor. `is_last_left` says that there is only one candidate, for which any beats are enough.
    """
    beating = [one for one in judged if one.features.has_beats and not one.features.is_mostly_slow]
    if not beating or is_last_left:
        return beating
    best = max(beating, key=lambda one: one.features.clarity)
    if best.features.pulsing < 0.5 or best.features.beats_per_min > _STEPS_PER_MIN:
        return []
    is_one_sensor = all(
        one.features.is_raw_light and move_together(best.values, one.values, best.fs_hz) for one in beating
    )
    return beating if len(beating) == 1 or is_one_sensor else []


def _unclear(titles: Sequence[str], candidates: Sequence[int], pool: Sequence[int], kind: str) -> str:
    if not candidates:
        return f"no {kind} holds a signal. Export the raw PPG waveform from the device."
    message = f"no {kind} is named as PPG among {listing(titles, candidates)}"
    message += ", and their shapes do not settle which holds a pulse" if pool else ""
    message += ". If one holds it, give it with --column."
    if any(names.is_rate_series(titles[position]) for position in candidates):
        message += " A heart-rate or interval series will not do: detection needs the raw waveform."
    return message
