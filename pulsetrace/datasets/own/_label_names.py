"""Interpret the name of a label as AF, as not AF, or as a span that is left out."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

from pulsetrace.recordings import names
from pulsetrace.signal.shape import UNKNOWN


@dataclass(frozen=True)
class Label:
    """The meaning of a label's name: its class, and the finer name of its rhythm."""

    rhythm: int  # 1 AF, 0 not AF, UNKNOWN left out
    detail: str = ""  # the finer name, which becomes `rhythm_detail`


FLUTTER = "flutter"
#: The classes that a user can assign to a label's name, each with its value of `rhythm`.
CLASSES = {"af": 1, "non_af": 0, "left_out": UNKNOWN}
#: For an annotation that is no rhythm label at all, such as "lights off". It is read as if it were not there.
IGNORE = "ignore"

#: The names of each label, normalised by `spelling`. Those that begin with a bracket are WFDB's.
_NAMES = {
    Label(1, "af"): "af afib atrialfibrillation atrialfib 1 yes y true",
    Label(0): "nonaf notaf noaf nonafib notafib noafib nonatrialfibrillation noatrialfibrillation 0 no n false",
    Label(0, "sinus"): "(n sinus sinusrhythm sr nsr normal normalsinus normalsinusrhythm normalrhythm",
    Label(0, "sinus_bradycardia"): "sbr sinusbradycardia sinusbrady",
    Label(0, "sinus_tachycardia"): "sinustachycardia sinustach sinustachy",
    Label(0, "sinus_arrhythmia"): "sinusarrhythmia",
    Label(0, "pvc"): "pvc pvcs vpc vpb prematureventricularcontraction prematureventricularcontractions "
    "prematureventricularcomplex prematureventricularcomplexes ventricularectopy",
    Label(0, "pac"): "pac pacs apc apb prematureatrialcontraction prematureatrialcontractions "
    "prematureatrialcomplex prematureatrialcomplexes atrialectopy",
    Label(0, "bigeminy"): "(b bigeminy ventricularbigeminy",
    Label(0, "trigeminy"): "(t trigeminy ventriculartrigeminy",
    Label(0, "atrial_bigeminy"): "(ab atrialbigeminy",
    Label(0, "svt"): "svt svta psvt supraventriculartachycardia supraventriculartachyarrhythmia",
    Label(0, "atrial_tachycardia"): "atrialtachycardia",
    Label(0, "vt"): "vt vtach nsvt ventriculartachycardia",
    Label(0, "idioventricular"): "ivr idioventricular idioventricularrhythm",
    Label(0, "junctional"): "(j (nod junctional junctionalrhythm",
    Label(0, "heart_block"): "(bi (bii (biii heartblock avblock",
    Label(0, "pre_excitation"): "(prex preexcitation",
    Label(UNKNOWN, FLUTTER): "afl aflut aflutter flutter atrialflutter",
    # Pacing may hide AF, and these ventricular rhythms have no pulse.
    Label(UNKNOWN, "paced"): "(p paced pacing pacedrhythm",
    Label(UNKNOWN, "ventricular_fibrillation"): "vf vfl vfib ventricularfibrillation ventricularflutter",
    Label(UNKNOWN, "noise"): "noise noisy toonoisy artifact artefact artifacts artefacts motionartifact motionartefact "
    "poorquality poorsignal badsignal nosignal unreadable uninterpretable",
    Label(UNKNOWN, "unknown"): "unknown unclear uncertain unsure undetermined indeterminate inconclusive unclassified "
    "unclassifiable unlabelled unlabeled exclude excluded n/a na ?",
}
KNOWN = {name: label for label, spellings in _NAMES.items() for name in spellings.split()}
#: Annotations that EDF+ recorders add automatically. They are ignored.
_NO_LABELS = ("recordingstarts", "recordingends")


def spelling(name: str) -> str:
    """Normalise a label's name by removing case, spaces, hyphens and a number's decimal zeros.

    A leading or trailing sign is kept, because neither -1 nor AF- means AF.
    """
    return re.sub(r"[\s_\0]|(?<=\w)-(?=\s*\w)|(?<=\d)[.,]0+$|(?<=\D)\.$", "", names.plain(name).replace(" - ", ""))


def is_code(name: str) -> bool:
    """Whether the name is a whole number, such as 2."""
    return re.fullmatch(r"-?\d+", spelling(name)) is not None


def known_label(name: str) -> Label | None:
    """Return the built-in meaning of a label's name, or None if it has none.

    The name may begin with WFDB's bracket, or be followed by its abbreviation, as in "Atrial fibrillation (AF)".
    """
    text = spelling(name)
    if both := re.fullmatch(r"(.+)\((.+)\)", text):
        first, second = KNOWN.get(both[1]), KNOWN.get(both[2])
        return first if first and second and first.rhythm == second.rhythm else None
    return KNOWN.get(text) or KNOWN.get(text.removeprefix("("))


class LabelNames:
    """Interprets label names by the built-in names, a cohort's `labels` option and its `flutter` option."""

    def __init__(self, mapped: Mapping[str, str], flutter: str | None) -> None:
        self._mapped = {spelling(name): meaning for name, meaning in mapped.items()}
        self._flutter = flutter
        # Where codes name several rhythms, 1 is rarely AF. In Liu's data it is PVC.
        self._has_own_codes = any(
            is_code(name) and name not in ("0", "1") and meaning not in ("left_out", IGNORE)
            for name, meaning in self._mapped.items()
        )

    def is_ignored(self, name: str) -> bool:
        return self._mapped.get(spelling(name), IGNORE if spelling(name) in _NO_LABELS else "") == IGNORE

    def label(self, name: str) -> Label:
        """Return the meaning of a label's name.

        If the meaning is unknown, raises ValueError with two arguments: the cause, and the option that would settle it.
        """
        meaning = self._mapped.get(spelling(name))
        if meaning in CLASSES:
            known = None if is_code(name) else known_label(name)
            own_name = "" if is_code(name) else names.words(name).replace(" ", "_")
            is_same_class = known is not None and known.rhythm in (CLASSES[meaning], UNKNOWN)
            return Label(CLASSES[meaning], known.detail if known and is_same_class else own_name)
        label = known_label(meaning or name)
        if is_code(name) and meaning is None and (label is None or self._has_own_codes):
            raise ValueError(
                f"the label {name!r} is unknown. Say what every code means, 0 and 1 too",
                "labels: {0: sinus, 1: pvc, 2: af}",
            )
        if label is None:
            raise ValueError(
                f"the label {name[:60]!r} is unknown. Write AF or non-AF, or say whether it is af, non_af or left_out, "
                "or an event to ignore",
                f"labels: {{{name[:60]!r}: non_af}}",
            )
        if label.detail != FLUTTER:
            return label
        if self._flutter is None:
            raise ValueError(
                f"the class of {name!r} is unknown. Say how flutter counts: af, non_af or left_out",
                "flutter: left_out",
            )
        return Label(CLASSES[self._flutter], FLUTTER)
