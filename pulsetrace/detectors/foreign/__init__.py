"""Run a third-party model, given as an ONNX file or as Python code. docs/adding-a-model.md has the requirements."""

from importlib.util import find_spec
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from pulsetrace._records import ModelDescription, TrainedOn
from pulsetrace.detectors.base import Detector, DetectorSettings, History, Inference, Job, Prediction
from pulsetrace.detectors.foreign._doubts import nearly_known, unknown_outputs, unused_class, unused_options
from pulsetrace.detectors.foreign._onnx_file import external_files, whole_model
from pulsetrace.detectors.foreign._onnx_model import OnnxModel
from pulsetrace.detectors.foreign.adapters import Function, _Classifier, as_function, import_object, onnx_function
from pulsetrace.detectors.foreign.answers import OUTPUTS as OUTPUTS  # released under this module's name
from pulsetrace.detectors.foreign.answers import _call, predict_with
from pulsetrace.detectors.saved import save_model
from pulsetrace.errors import PulsetraceError
from pulsetrace.files import file_digest, read_json, write_json
from pulsetrace.settings import Section
from pulsetrace.signal.raw import HIGHEST_HZ, LONGEST_S, RawInput
from pulsetrace.store.windows import Batch

FORMAT_VERSION = 1
ONNX, HASHES = "model.onnx", "files.json"


class Conventions(Section):
    """The input that a third-party model takes, and how its outputs are to be read."""

    title: str = ""
    trained_on: str = "data not known here"
    logits: bool = False
    max_uncertainty: float | None = Field(default=None, ge=0, le=0.25)
    seconds: float | None = Field(default=None, ge=1, le=LONGEST_S)
    fs_hz: float | None = Field(default=None, ge=1, le=HIGHEST_HZ)
    #: True if the model was trained on signal whose pulses point down. Its input is then turned upside down.
    inverted: bool = False
    #: The ONNX output, and the class or column (counted from 0), that stand for AF, if the model does not say so.
    af_output: str | None = None
    af_class: str | int | None = None

    @model_validator(mode="after")
    def _asks_for_both(self) -> Self:
        if (self.seconds is None) != (self.fs_hz is None):
            raise ValueError("for unfiltered signal give both seconds and fs_hz, and for prepared windows neither.")
        return self

    @property
    def raw_input(self) -> RawInput | None:
        return RawInput(self.seconds, self.fs_hz) if self.seconds and self.fs_hz else None

    @property
    def training(self) -> TrainedOn:
        """The `trained_on` record for the model's description."""
        return {"title": self.trained_on, "simulated": False, "foreign": True, "subjects": {}}

    def _describe(self, name: str) -> ModelDescription:
        """Return the description that tables need, for a model that has no model.json."""
        description = ModelDescription(
            name=name, title=name, settings=self.model_dump(mode="json"), trained_on=self.training, reductions={}
        )
        if self.raw_input:
            description["raw_input"] = self.raw_input._asdict()
        return description


class ForeignEntry(Conventions):
    """One entry under `foreign` in params.yaml."""

    file: str = Field(min_length=1)
    function: str | None = Field(default=None, pattern=r"^[A-Za-z_][\w.]*:[A-Za-z_]\w*$")
    licence: str = "not stated"

    @model_validator(mode="after")
    def _is_one_kind(self) -> Self:
        if self.function is None and not self.file.endswith(".onnx"):
            raise ValueError("file does not end in .onnx. For Python code, also give `function: package.module:name`.")
        return self


class ForeignSettings(DetectorSettings, ForeignEntry):
    pass


class Foreign(Detector[ForeignSettings]):
    """A detector that wraps an already trained third-party model."""

    Settings: ClassVar = ForeignSettings
    thread_safe = False

    def __init__(self, settings: ForeignSettings) -> None:
        super().__init__(settings)
        self._name = settings.function or settings.file
        self._function: Function | None = None
        self._af_column: str | int | None = None
        self.raw_input = settings.raw_input

    @classmethod
    def holding(cls, function: Function, name: str, how: Conventions) -> Self:
        """Wrap a model that exists only in memory, with no file behind it."""
        detector = cls(ForeignSettings.model_construct(file=name, **how.model_dump()))
        detector._hold(function)
        return detector

    def fit(self, job: Job) -> History:
        raise PulsetraceError(f"{self._name} is trained already. List it under `foreign` in params.yaml.")

    def save(self, folder: Path) -> None:
        """Copy an ONNX model into `folder` with all its weights. For Python code, record only the files' hashes."""
        if self.settings.function:
            write_json(folder / HASHES, {"format_version": FORMAT_VERSION, "files": self.hashes()})
        else:
            (folder / ONNX).write_bytes(whole_model(Path(self.settings.file)))

    def load(self, folder: Path) -> None:
        if self.settings.function:
            # The code is not in the model's folder. Look in the working folder, then in the study around the model.
            places = [Path(), *folder.resolve().parents]
            study = next((place for place in places if (place / self.settings.file).exists()), Path())
            if read_json(folder / HASHES, FORMAT_VERSION)["files"] != self.hashes(study):
                raise PulsetraceError(
                    f"the files behind {self._name} are not those that {folder / HASHES} records. "
                    f"Run `dvc repro --force --single-item import_foreign@{folder.name}` in its study."
                )
        self.open(folder / ONNX)

    def open(self, onnx: Path) -> None:
        """Import the function that the settings name or, if they name none, open the file `onnx`."""
        how = self.settings
        if how.function:
            self._hold(as_function(import_object(how.function), af_class=how.af_class))
        else:
            options: dict[str, Any] = {"af_output": how.af_output, "af_class": how.af_class, "logits": how.logits}
            options["as_released"] = "af_output" not in how.model_fields_set  # an earlier release saved its settings
            self._hold(onnx_function(onnx, self._name, self.input.samples, **options))

    def _hold(self, function: Function) -> None:
        self._function = function
        # The adapters for ONNX files and classifiers know the classes by name, and select the AF column themselves.
        self._af_column = None if isinstance(function, OnnxModel | _Classifier) else self.settings.af_class

    def hashes(self, study: Path = Path()) -> dict[str, str]:
        """Return the SHA-256 of each file that the model consists of.

        These are `file` (or each file in it, if it is a folder), and the module of `function` or an ONNX model's
        external weights.
        """
        given = study / self.settings.file
        if not given.exists():
            raise PulsetraceError(f"{given}, which holds the model {self._name}, is missing.")
        inside = sorted(path for path in given.rglob("*") if path.is_file() and "__pycache__" not in path.parts)
        files = {Path(self.settings.file, path.relative_to(given)).as_posix(): path for path in inside or [given]}
        if self.settings.function:
            module = self.settings.function.partition(":")[0]
            source = _module_source(module)
            if source.resolve() not in {path.resolve() for path in files.values()}:
                files[f"module {module}"] = source
        elif given.is_file():
            beside = Path(self.settings.file).parent
            files |= {(beside / path.relative_to(given.parent)).as_posix(): path for path in external_files(given)}
        return {name: file_digest(path) for name, path in files.items()}

    @property
    def parameter_count(self) -> Any:
        """None, because the size of a third-party model is not known."""
        return None

    def predict_piece(self, batch: Batch, inference: Inference) -> Prediction:
        assert self._function is not None, "load the model first"
        signals = self._turned(batch.signals)
        return predict_with(self._function, signals, self._name, logits=self.settings.logits, af_class=self._af_column)

    def _turned(self, signals: np.ndarray) -> np.ndarray:
        """Return the signals in the polarity that the model takes. Prepared windows stay between 0 and 1."""
        if not self.settings.inverted:
            return signals
        return -signals if self.raw_input else 1 - signals

    def _doubts(self, signals: np.ndarray) -> list[str]:
        """Run the model on some real windows, and warn of signs that its outputs are being misread."""
        assert self._function is not None, "load the model first"
        how, name = self.settings, self._name
        answer = _call(self._function, self._turned(signals), name)
        return [
            *unknown_outputs(answer, name),
            *nearly_known(getattr(self._function, "output_names", ()), name),
            *unused_options(answer, name, logits=how.logits, max_uncertainty=how.max_uncertainty),
            *unused_class(answer, name, self._af_column),
        ]


def _module_source(module: str) -> Path:
    try:
        spec = find_spec(module)
    except ImportError:
        spec = None
    if spec is None or not spec.has_location or spec.origin is None:
        raise PulsetraceError(f"there is no module {module}. Put it in the study's folder, or install it.")
    return Path(spec.origin)


def import_foreign(entry: ForeignEntry, folder: Path) -> None:
    """Check that the model runs on a few artificial windows, then save it in `folder` with the hashes of its files."""
    detector = Foreign(ForeignSettings(detector="foreign", **entry.model_dump()))
    hashes = detector.hashes()
    detector.open(Path(entry.file))
    phase = 2 * np.pi * np.outer([1.0, 1.2, 1.5], np.arange(detector.input.samples) / detector.input.fs_hz)
    detector.predict(Batch((1 + np.sin(phase)) / 2))
    origin = {"function": entry.function, "licence": entry.licence, "files": hashes}
    save_model(detector, folder, entry.training, [], foreign=origin)
