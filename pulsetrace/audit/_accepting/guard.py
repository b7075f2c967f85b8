"""Compare a run with its reference run, and tell a worse model from patients who are harder to classify."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from pulsetrace._words import counted
from pulsetrace.audit._accepting.reference import Reference, best_passed
from pulsetrace.audit._comparing.changes import changes_between
from pulsetrace.audit._comparing.figures import shown, worsening
from pulsetrace.audit._comparing.pairing import Tables
from pulsetrace.audit._comparing.people import learned_from
from pulsetrace.audit._comparing.recorded import RecordedPredictions
from pulsetrace.audit._comparing.summary import cause_sentences, figure_sentence, paired_sentences
from pulsetrace.audit._comparing.watched import MetricChange, on_same_people, recorded_change, with_model
from pulsetrace.audit.snapshot import Snapshot, _NotInCache
from pulsetrace.audit.usage import Usage
from pulsetrace.errors import PulsetraceError
from pulsetrace.evaluation.operating_point import at_threshold
from pulsetrace.model._accepted import MissingModel, unpack
from pulsetrace.model._finished import open_folder
from pulsetrace.model._running import predict_set
from pulsetrace.progress import log
from pulsetrace.store.sets import LABELS
from pulsetrace.store.windows import WindowStore

_ACCEPT = "`pulsetrace accept --reason TEXT`"


class RegressionCheck:
    """One comparison of the workspace with a reference run. Call `judge`, and then read the attributes."""

    def __init__(self, now: Snapshot, reference: Reference, tolerance: float) -> None:
        self._now, self._reference, self._tolerance = now, reference, tolerance
        self.problems: list[str] = []
        self.figure = ""
        self.sentences: list[str] = []
        #: Whether the watched metric got worse by more than the tolerance, although the model did not.
        self.harder_people = False
        #: False if something could not be read. The verdict must then not be cached, as it may differ later.
        self.is_final = True

    def judge(self, key: str | None) -> None:
        """Check the metric `key`, if there is one, and that the accepted model is usable. Say what changed."""
        reference = self._reference
        try:
            for watched in self._keys(key) if key else ():
                self._judge_figure(watched)
        except _NotInCache:
            self.is_final = False
            fetch = "`dvc fetch --all-tags`" if reference.is_accepted else f"`dvc fetch` at commit {reference.revision}"
            self.problems.append(
                f"The DVC cache lacks the results that are needed to compare with {reference.title}. Get them with "
                f"{fetch}. If they are gone, as after a withdrawal, look at the present results and run {_ACCEPT}."
            )
        if reference.is_accepted and reference.snapshot.recorded_md5(f"models/{reference.snapshot.main_model}"):
            try:
                unpack(self._now.root, str(reference.snapshot.commit))
            except MissingModel as error:
                self.is_final = False
                self.problems.append(f"The accepted model cannot be used: {error}")
        if key and not reference.is_accepted and not self.problems:
            self._judge_slow_fall(key)
        try:
            self.sentences += self._causes()
        except _NotInCache:
            self.sentences.append("What else changed cannot be told, as the DVC cache lacks the earlier descriptions.")

    def _keys(self, key: str) -> Iterator[str]:
        """Yield `key`, and also the same metric of the main model if that model is new and `key` names another."""
        yield key
        main = self._now.main_model
        other = with_model(key, main) if key.count(".") == 3 else key
        if main != self._reference.snapshot.main_model and other != key and other in self._now.metrics:
            yield other

    def _judge_figure(self, key: str) -> None:
        moved = self._movement(self._reference, key)
        figure = figure_sentence(moved, f"in {self._reference.title}")
        self.sentences += [*([figure] if self.figure else []), *paired_sentences(moved)]
        self.figure = self.figure or figure
        if problem := self._problem(self._reference, moved):
            self.problems.append(problem)
        elif self._is_worse(key, moved.before, moved.after):
            self.harder_people = True
            self.sentences.append(
                "It is worse by more than flow.tolerance, but on the same people the model is not. "
                "These patients are harder, or their labels or signals are at fault."
            )

    def _judge_slow_fall(self, key: str) -> None:
        """Compare with the best run that passed. A slow decline escapes a comparison with only the last run."""
        best = best_passed(self._now.root, key)
        if best and best.snapshot.lock not in (self._reference.snapshot.lock, self._now.lock):
            with suppress(_NotInCache):
                self.problems += filter(None, [self._problem(best, self._movement(best, key))])

    def _movement(self, reference: Reference, key: str) -> MetricChange:
        moved = recorded_change(reference.snapshot, self._now, key)
        return on_same_people(moved, reference.snapshot, self._now, self._predict)

    def _is_worse(self, key: str, before: float | None, after: float | None) -> bool:
        return before is not None and after is not None and worsening(key, before, after) > self._tolerance

    def _problem(self, reference: Reference, moved: MetricChange) -> str | None:
        """Return a sentence if the metric got worse by more than the tolerance, and otherwise None.

        Both models are scored on the same subjects if possible. If not, the values that the runs recorded decide.
        """
        paired = (it for it in (moved.shared, moved.together) if it and it.is_defined)
        cases = [(it.before, it.after, f" on the same {counted(it.subjects, 'subject')}") for it in paired]
        for before, after, where in cases or [(moved.before, moved.after, "")]:
            if before is not None and after is not None and self._is_worse(moved.key, before, after):
                return (
                    f"{moved.key} {'fell' if after < before else 'rose'} from {shown(before)} to {shown(after)}{where} "
                    f"since {reference.title}, by more than flow.tolerance ({self._tolerance:g})"
                    f"{', so the model is worse' if where else ''}. The results are kept, and "
                    f"`pulsetrace audit --diff {reference.revision}` says what changed. "
                    f"Mend the cause, or run {_ACCEPT}."
                )
        return None

    def _predict(self, old: RecordedPredictions, new: RecordedPredictions, rows: np.ndarray) -> Tables | None:
        """Run the earlier model on some windows of the workspace."""
        if old.hashes and all(old.hashes) and old.hashes == new.hashes and "folds" not in new.set_facts:
            return [table.iloc[rows] for table in new.tables]  # it is the same model, and has answered already
        labels = new.tables[0].iloc[rows].filter([*LABELS, "sqi"])
        try:
            store = WindowStore(self._now.root / new.set_facts["store"])
            if store.description["digest"] != new.set_facts["store_digest"]:
                raise PulsetraceError(f"{new.set_facts['store']} has changed since the predictions were made.")
            model = open_folder(unpack(self._now.root, str(old.snapshot.commit), old.model))
            windows, tables = store.select(labels["window_id"].to_numpy()), []
            for seed, number in zip(model.seeds, old.results.seeds(old.model), strict=True):
                table = labels.assign(**predict_set(seed, windows, f"the earlier {old.model}").columns())
                threshold = old.results.threshold(old.model, number)
                tables.append(table if threshold is None else at_threshold(table, threshold))
        except Exception as error:  # current code can fail on an old model with any kind of error
            log(f"warning: the earlier {old.model} could not be run: {error}")
            self.is_final &= not isinstance(error, MissingModel)
            self.sentences.append(
                f"The earlier model could not be run on the {counted(len(rows), 'window')} that are new to it. "
                "The run's log says why."
            )
            return None
        return tables

    def _causes(self) -> list[str]:
        before, after = self._reference.snapshot, self._now
        old, new = Usage(before), Usage(after)
        changes = changes_between(old, new, list({**after.graph.stages, **before.stages}))
        sentences = list(cause_sentences(old, new, changes, named=False))
        if self._reference.is_accepted and before.has_predictions(before.main_model):
            learned = learned_from(old, before.main_model).items()
            gone = sum(len(ids - new.describe(it)["subjects"].keys()) for it, ids in learned if it in after.outs)
            if gone:
                sentences.append(
                    f"The accepted model learned from {counted(gone, 'subject')} who left the study since. "
                    "If they withdrew, accept a model that was trained without them."
                )
        return sentences
