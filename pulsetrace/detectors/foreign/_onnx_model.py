"""An ONNX model as a function from windows to its named outputs."""

from typing import Any

import numpy as np

from pulsetrace.detectors.foreign._batches import in_batches
from pulsetrace.detectors.foreign._classes import HOW_TO_SAY, af_column, against_the_rest
from pulsetrace.detectors.foreign._onnx_file import classes_behind, refuse_svm_margins
from pulsetrace.detectors.foreign.answers import KNOWN_OUTPUTS, _refuse_misspelt
from pulsetrace.errors import PulsetraceError, did_you_mean
from pulsetrace.progress import log

NUMBER_TYPES = {"tensor(float)": np.float32, "tensor(double)": np.float64, "tensor(float16)": np.float16}
#: What exporters call a classifier's probabilities.
PROBABILITIES = ("probabilities", "output_probability", "probability", "probs")
#: The metadata key under which an exported file states how many windows it should be given at a time.
BATCH_SIZE = "pulsetrace_batch_size"


class OnnxModel:
    """An ONNX model as a function. `session` runs the file whose bytes are `content`, on rows of `samples` values.

    `af_output` and `af_class` say where the probability of AF is, if the file does not make that clear. Without them
    such a file is refused, unless `as_released` is set. It is then read as earlier releases read it, by its first
    output and its class 1.
    """

    def __init__(
        self,
        session: Any,
        content: bytes,
        name: str,
        samples: int,
        *,
        af_output: str | None = None,
        af_class: str | int | None = None,
        logits: bool = False,
        as_released: bool = False,
    ) -> None:
        self._session, self._name, self._af_class, self._logits = session, name, af_class, logits
        self._is_named, self._as_released = af_output is not None, as_released
        self._entry, self._row_shape = _window_input(session, name, samples)
        outputs = {output.name: output for output in session.get_outputs()}
        refuse_svm_margins(content, name)
        af = outputs[_choose_af_output(outputs, af_output, name, as_released)]
        #: The names of the outputs, with the AF output renamed to `p_af`.
        self.output_names = ["p_af" if one == af.name else one for one in outputs]
        _refuse_misspelt(self.output_names, name)
        #: Maps our name for each output that is read to its name in the file.
        self._wanted = {one: one for one in KNOWN_OUTPUTS if one in outputs} | {"p_af": af.name}
        self._gives_labels = not _holds_scores(af)
        self._classes = None if af.name == "p_af" else _find_classes(content, outputs, name)

        sizes = self._entry.shape
        self._has_batch_axis = len(sizes) > 1
        #: The number of windows that the graph must be given at once, if that is fixed.
        self.batch_size: int | None = sizes[0] if isinstance(sizes[0], int) else None
        if not self._has_batch_axis:
            self.batch_size = 1
        elif (stated := session.get_modelmeta().custom_metadata_map.get(BATCH_SIZE, "")).isdecimal():
            self.batch_size = int(stated) or None

    def __call__(self, signals: np.ndarray) -> dict[str, np.ndarray]:
        answer = in_batches(self._run, signals, self.batch_size)
        if len(answer["p_af"]) == 1 and len(signals) > 1:  # a graph whose output is a scalar answers for one window
            answer = in_batches(self._run, signals, 1)
        return answer

    def _run(self, signals: np.ndarray) -> dict[str, np.ndarray]:
        rows = signals.reshape(-1, *self._row_shape).astype(NUMBER_TYPES[self._entry.type], copy=False)
        given = {self._entry.name: rows if self._has_batch_axis else rows[0]}
        answer = dict(zip(self._wanted, self._session.run(list(self._wanted.values()), given), strict=True))
        classes = self._classes
        if isinstance(answer["p_af"], list):  # scikit-learn's exporter gives a dictionary by class for each window
            classes, answer["p_af"] = list(answer["p_af"][0]), [list(row.values()) for row in answer["p_af"]]
        # An output for a single window may lack the axis of windows.
        shaped = {key: np.reshape(it, (1, -1)) if len(rows) == 1 else np.atleast_1d(it) for key, it in answer.items()}
        return shaped | {"p_af": self._for_af(shaped["p_af"], classes)}

    def _for_af(self, values: np.ndarray, classes: list[Any] | None) -> np.ndarray:
        """Reduce the model's output to one column for AF, or to two columns of which the second is AF."""
        if self._gives_labels and classes:
            af = classes[self._af_column(classes)]
            return values == (af.decode() if isinstance(af, bytes) else af)
        if values.ndim != 2 or values.shape[1] == 1:
            # A classifier's single score is for its second class. An output that the user named is for AF.
            if classes and not self._is_named and self._af_column(classes) == 0:
                return -values if self._logits else 1 - values
            return values
        if classes is not None and len(classes) != values.shape[1]:
            raise PulsetraceError(f"{self._name} gave {values.shape[1]} scores for its {len(classes)} classes.")
        return against_the_rest(values, self._af_column(classes or list(range(values.shape[1]))), logits=self._logits)

    def _af_column(self, classes: list[Any]) -> int:
        try:
            return af_column(classes, self._af_class, self._name)
        except PulsetraceError as error:
            if not self._as_released or len(classes) != 2:
                raise
            # An earlier release took the class 1 from a dictionary by class, and otherwise the second column.
            by_name = self._classes is None and 1 in classes
            self._af_class = 1 if by_name else _text(classes[1])
            log(f"warning: {error} Until then it is read as when it was imported, with {self._af_class} for AF.")
            return af_column(classes, self._af_class, self._name)


def _text(label: Any) -> str:
    return label.decode() if isinstance(label, bytes) else str(label)


def _window_input(session: Any, name: str, samples: int) -> tuple[Any, list[int]]:
    """Return the graph's only input and the shape in which it takes one window. Refuse any other kind of input."""
    entry, *others = session.get_inputs() or [None]
    sizes = [] if entry is None else entry.shape[1:] or entry.shape
    shape = [size if isinstance(size, int) else None for size in sizes]
    if samples not in shape and None in shape:  # the last axis of any length is that of time
        shape[len(shape) - 1 - shape[::-1].index(None)] = samples
    row_shape = [size or 1 for size in shape]
    if others or np.prod(row_shape) != samples:
        shapes = " and ".join(str(one.shape) for one in session.get_inputs())
        raise PulsetraceError(
            f"{name} takes {shapes}, but it must take only windows of {samples} samples. "
            "For another length, give its `seconds` and `fs_hz`."
        )
    if entry.type not in NUMBER_TYPES:
        raise PulsetraceError(f"{name} takes a {entry.type}, but it must take windows of floating-point numbers.")
    return entry, row_shape


def _holds_scores(output: Any) -> bool:
    """Tell whether an output holds probabilities or logits, as opposed to labels."""
    return output.type in NUMBER_TYPES or output.type.startswith("seq(map(")


def _choose_af_output(outputs: dict[str, Any], af_output: str | None, name: str, as_released: bool) -> str:
    if af_output is not None:
        if af_output not in outputs:
            raise PulsetraceError(f"{name} has no output '{af_output}'. {did_you_mean(af_output, outputs)}")
        return af_output
    scores = [one for one, output in outputs.items() if _holds_scores(output) and one not in KNOWN_OUTPUTS]
    named = [one for one in scores if one.lower() in PROBABILITIES]
    for candidates in (["p_af"] if "p_af" in outputs else [], named, scores, list(outputs)):
        if len(candidates) == 1:
            return candidates[0]
    if as_released:
        first = next(iter(outputs))
        log(f"warning: {name} has several outputs. It is read by the first, {first}, as when it was imported.")
        return first
    raise PulsetraceError(
        f"{name} has the outputs {', '.join(outputs)}, and does not say which is the probability of AF. "
        "Name it with `af_output`, which is --af-output for `score`, or call it p_af in the file."
    )


def _find_classes(content: bytes, outputs: dict[str, Any], name: str) -> list[Any] | None:
    """Return the classes of a graph that also outputs labels.

    The result is None if the columns simply stand for 0, 1 and so on, or if each output names its own classes.
    """
    if any(output.type.startswith("seq(map(") for output in outputs.values()):
        return None  # each answer names its classes
    labels = [output for one, output in outputs.items() if not _holds_scores(output) and one not in KNOWN_OUTPUTS]
    for output in labels:
        if classes := classes_behind(content, output.name, name):
            return classes
        if output.type == "tensor(string)":
            raise PulsetraceError(
                f"{name} names its classes in text, but does not show which column belongs to which. "
                f"Export only its probabilities, whose columns are then numbered from 0. {HOW_TO_SAY}"
            )
    return None
