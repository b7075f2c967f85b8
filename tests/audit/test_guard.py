"""The guard and the sentences of `audit --diff`, on the smoke study with other predictions put into its DVC cache."""

import hashlib
import io
import itertools
import json
import re
import shutil
import sys
from contextlib import chdir

import pandas as pd
import pytest
from sklearn.metrics import roc_auc_score
from typer.testing import CliRunner

from pipelines.watch import MetricGuard, judge_run
from pulsetrace.audit._accepting import guard
from pulsetrace.audit._comparing.watched import on_same_people, recorded_change
from pulsetrace.audit.runs import record_run
from pulsetrace.audit.snapshot import Snapshot
from pulsetrace.cli.main import app
from pulsetrace.study.sections.flow import FlowSettings
from tests.flows.toy import ROOT, Study, Toy
from tests.studies import copy_study

pytestmark = pytest.mark.xdist_group("smoke")
KEY, PREDICTED = "table5.rmssd.all.auc", "data/predictions/rmssd"


def auc(table):
    return roc_auc_score(table["rhythm"], table["p_af"]) if table["rhythm"].nunique() > 1 else None


class History(Study):
    """Writes runs straight into dvc.lock and the cache, as the stages would leave them."""

    def __init__(self, root):
        super().__init__(root)
        self.start, self.files = self.git("rev-parse", "HEAD"), Snapshot(root)
        self.real = pd.read_parquet(self / f"{PREDICTED}/clinic.parquet")

    def cached(self, content, suffix=""):
        digest = hashlib.md5(content).hexdigest() + suffix
        path = self / f".dvc/cache/files/md5/{digest[:2]}/{digest[2:]}"
        if not path.exists():
            path.parent.mkdir(exist_ok=True)
            path.write_bytes(content)
        return digest

    def put(self, table, *, another_model=False, learned=(), main="rmssd"):
        """The workspace becomes a run in which rmssd gave that table on the external cohort."""
        described, metrics = (
            json.loads(self.files.read(it)) for it in (f"{PREDICTED}/predictions.json", "reports/metrics.json")
        )
        described["finished"][0]["hash"] += "0" * another_model
        if learned:
            described["model"]["trained_on"] |= {"store": "data/windows/clinic", "subjects": {"train": list(learned)}}
        metrics["table5"]["rmssd"]["all"]["auc"] = auc(table)
        table.to_parquet(stream := io.BytesIO(), index=False)
        store = json.loads(self.files.read("data/windows/clinic/store.json"))
        if absent := set(store["subjects"]) - set(table["subject"]):
            store |= {
                "digest": str(absent),
                "subjects": {k: v for k, v in store["subjects"].items() if k not in absent},
            }
        store["digest"] += str(table["rhythm"].tolist())
        changes = {
            PREDICTED: {"clinic.parquet": stream.getvalue(), "predictions.json": json.dumps(described).encode()},
            "data/sets": {"clinic.parquet": stream.getvalue()},
            "data/windows/clinic": {"store.json": json.dumps(store).encode()},
        }
        lock = self.files.lock.decode()
        for out, changed in changes.items():
            files = {path.removeprefix(f"{out}/"): digest for path, digest in self.files.files(out).items()}
            files |= {name: self.cached(content) for name, content in changed.items()}
            listing = json.dumps([{"md5": digest, "relpath": name} for name, digest in files.items()])
            lock = lock.replace(self.files.outs[out]["md5"], self.cached(listing.encode(), ".dir"))
        self.write(
            "dvc.lock",
            lock.replace(self.files.outs["reports/metrics.json"]["md5"], self.cached(json.dumps(metrics).encode())),
        )
        params = self.git("show", f"{self.start}:params.yaml").replace("table5.bayesbeat.all.auc", KEY)
        self.write("params.yaml", params.replace("main_model: bayesbeat", f"main_model: {main}"))

    def accept(self):
        self.commit()
        self.git("tag", "--force", "--annotate", "--no-sign", "--message", "Accepted", "model#accepted#1")

    def judge(self, key=KEY):
        with chdir(self.root):
            return judge_run(FlowSettings(watch_metric=key))


@pytest.fixture(scope="module")
def _history(smoke_study, tmp_path_factory):
    return History(copy_study(smoke_study, tmp_path_factory.mktemp("guarded") / "study"))


@pytest.fixture
def history(_history):
    (_history / ".pulsetrace/verdict.json").unlink(missing_ok=True)
    return _history


def easiest_half(table):
    halves = (table[table["subject"].isin(some)] for some in itertools.combinations(table["subject"].unique(), 4))
    return max(halves, key=lambda half: auc(half) or 0)


def told(verdict):
    return " ".join([*verdict.problems, verdict.figure, *verdict.sentences])


def test_harder_patients_pass_and_a_worse_model_keeps_failing(history, monkeypatch):
    real, easy = history.real, easiest_half(history.real)
    assert auc(easy) - auc(real) > 0.1
    history.put(easy, another_model=True)
    history.accept()
    assert history.judge().sentences == ["Nothing has changed since the accepted run."]
    assert not history.judge().to_accept

    history.put(real)
    harder = history.judge()  # it runs the real model on the other four, and must get what the stage got
    assert harder.problems == [] and harder.to_accept
    assert harder.figure == f"{KEY} is {auc(real):.3g}. It was {auc(easy):.3g} in the accepted run."
    assert f"of 4 subjects that both runs tested, both models score {auc(easy):.3g}." in told(harder)
    assert f"of 8 subjects that can be compared, by the present labels, both models score {auc(real):.3g}" in told(
        harder
    )
    assert "patients are harder" in told(harder) and "In clinic, 4 subjects were added." in harder.sentences

    # Worse only on the newcomers, which the windows that both runs have cannot show.
    worse = real.assign(p_af=real["p_af"].where(real.index.isin(easy.index), 1 - real["rhythm"]))
    history.put(worse)
    verdict = history.judge()
    assert f"fell from {auc(real):.3g} to {auc(worse):.3g} on the same 8 subjects" in verdict.problems[0]
    assert not verdict.to_accept and "clinic_0" not in told(verdict) + told(harder)

    with monkeypatch.context() as patch:
        patch.setattr(guard, "RegressionCheck", None)
        assert history.judge() == verdict
    history.accept()
    assert history.judge().problems == []

    history.put(real)
    with chdir(history.root):
        lines = CliRunner().invoke(app, ["audit", "--diff", "HEAD~1"], catch_exceptions=False).stdout.splitlines()
    assert lines[0] == f"{KEY} is {auc(real):.3g}. It was {auc(easy):.3g} before."
    assert "both models score" in lines[1] and "because the people" in lines[2]
    assert (
        lines[3]
        == f"In clinic, 4 subjects were added ({', '.join(sorted(set(real['subject']) - set(easy['subject'])))})."
    )


def test_only_people_from_whom_neither_model_learned_count_and_labels_are_todays(history):
    real, subjects = history.real, history.real["subject"]
    first, second, *_, last = subjects.unique()
    earlier = real[subjects != first]
    earlier = earlier.assign(rhythm=earlier["rhythm"].where(subjects != second, 1 - earlier["rhythm"]))
    history.put(earlier, learned=[first, last], another_model=True)
    history.accept()
    history.put(real[subjects != last])

    verdict = history.judge()

    fair = real[~subjects.isin([first, last])]
    assert verdict.problems == [] and "new to the earlier model" not in told(verdict)
    score = re.search(
        r"of 6 subjects that can be compared, by the present labels, both models score ([\d.]+)\.", told(verdict)
    )
    assert float(score[1]) == pytest.approx(auc(fair), abs=1e-3)
    assert "of 5 subjects that both runs tested" in told(verdict)
    assert "In clinic, 1 subject was added, 1 subject was removed and 1 subject was relabelled." in verdict.sentences
    assert "The accepted model learned from 1 subject who left" in told(verdict)


def test_a_new_main_model_is_held_against_the_accepted_one(history):
    perfect = history.real.assign(p_af=history.real["rhythm"].astype(float))
    history.put(perfect)
    history.accept()
    history.put(perfect, main="wavelet_dnn", another_model=True)

    (problem,) = history.judge().problems

    assert problem.startswith("table5.wavelet_dnn.all.auc fell from 1 to") and "the model is worse" in problem


def test_one_rhythm_and_a_missing_accepted_run_fail_until_they_are_mended(history):
    real = history.real
    history.put(real[real["rhythm"] == 1])
    assert "no number to watch" in history.judge().problems[0]
    history.accept()
    history.put(real)
    verdict = history.judge()
    assert verdict.problems == [] and "that both runs tested, it is undefined" in told(verdict)

    digests = [Snapshot(history.root, "accepted").recorded_md5(out) for out in (PREDICTED, "models/rmssd")]
    listings = {history / f".dvc/cache/files/md5/{it[:2]}/{it[2:]}": history / it for it in digests}
    shutil.rmtree(history / ".pulsetrace/accepted")
    for listing, away in listings.items():
        listing.rename(away)
    results, model = history.judge().problems
    assert "`dvc fetch --all-tags`" in results and model.startswith("The accepted model cannot be used")
    for listing, away in listings.items():
        away.rename(listing)
    assert history.judge() == verdict


def test_the_paired_figure_of_each_kind_of_table_is_the_one_that_it_records(smoke_study):
    run = Snapshot(smoke_study)
    keys = ["table4.bayesbeat.threshold_0_05.coverage", "table5.deepbeat.non_poor.coverage", "table3.bayesbeat.test.f1"]
    keys += [
        "benchmark.pulsenet.clinic.false_af",
        "subjects.rmssd.test.burden_error",
        "deepbeat_table2.rmssd.all.auprc",
    ]
    for key in keys:
        moved = on_same_people(recorded_change(run, run, key), run, run)
        assert moved.shared.before == moved.shared.after == pytest.approx(run.metrics[key], abs=1e-6), key
    assert on_same_people(recorded_change(run, run, "table3.bayesbeat.train.f1"), run, run).shared is None


def test_with_nothing_accepted_a_fall_is_not_forgotten_and_a_slow_one_adds_up(tmp_path):
    stage = {"cmd": "true", "metrics": ["reports/metrics.json"]}
    study = Toy(tmp_path / "toy", {"score": stage})
    shutil.rmtree(study / "pipelines")
    (study / ".dvc/cache/files/md5").mkdir(parents=True)
    numbers = itertools.count()

    def put(value, metric="auc"):
        digest = History.cached(study, json.dumps({"t": {metric: value}}).encode())
        entry = {"cmd": "true", "outs": [{"path": "reports/metrics.json", "md5": digest}]}
        study.write("dvc.lock", {"schema": "2.0", "stages": {"score": entry}})

    def night(value):
        put(value)
        verdict = History.judge(study, "t.auc")
        record_run(study.root, f"run{next(numbers)}", ["score"], verdict.problems, ["dvc.lock"])
        return told(verdict) if verdict.problems else ""

    assert History.judge(study, "t.auc").problems == []  # no stage has made the figure yet
    put(0.9)
    assert "no earlier run to compare with" in told(History.judge(study, "t.auc"))
    assert "Did you mean 't.auc'?" in told(History.judge(study, "t.auk"))
    study.commit()
    assert "fell from 0.9 to 0.848" in night(0.848)
    study.commit()
    assert "fell from 0.9 to 0.848" in night(0.848)
    assert [night(0.998), night(0.983)] == ["", ""]
    slow = night(0.966)
    assert "fell from 0.998 to 0.966 since the best run that passed" in slow
    assert "No model has been accepted, so this run is compared with the last run that passed" in slow

    # The failure is repeated without the code that scores or predicts.
    program = (
        "import sys; from pipelines.watch import *; print(judge_run(FlowSettings(watch_metric='t.auc')).problems, "
        "{'torch', 'pulsetrace.audit._accepting.guard'} & set(sys.modules))"
    )
    study.env["PYTHONPATH"] = str(ROOT)
    quiet = study.call(sys.executable, "-c", program).stdout
    assert "fell from 0.998 to 0.966" in quiet and quiet.endswith("set()\n")

    put(1.0, "false_af")
    with chdir(study.root):
        released = MetricGuard(FlowSettings(watch_metric="t.false_af"))
        put(3.0, "false_af")
        assert "rose from 1 to 3" in released.check(finished=True)[0]
