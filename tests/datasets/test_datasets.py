"""What the dataset modules state, how a new one joins, and the real test cohorts."""

import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

from pulsetrace import datasets
from pulsetrace.datasets.common import roles
from pulsetrace.datasets.common.description import dataset_names, find_dataset
from pulsetrace.datasets.common.fetching import fetch_dataset
from pulsetrace.datasets.common.preparing import prepare_dataset
from pulsetrace.datasets.liu2022 import first_rows
from pulsetrace.detectors.bayesbeat.published import import_bayesbeat
from pulsetrace.detectors.deepbeat.published import import_deepbeat
from pulsetrace.errors import PulsetraceError
from pulsetrace.evaluation.decisions import AF, abstains, decisions
from pulsetrace.recordings.reading import read_recording
from pulsetrace.signal.windows import PrepareSettings, cut_windows
from pulsetrace.store.listing import read_sources
from pulsetrace.store.windows import WindowStore
from stages import fetch, prepare
from tests.datasets.open_files import pulse, sha256
from tests.download.servers import FileServer
from tests.studies import ROOT

#: Nothing listens here: these tests are served by the mirror.
NOWHERE = {"url": "http://127.0.0.1:1", "retries": 0}


def test_validating_every_dataset_loads_no_heavy_library():
    program = (
        "import sys; from pulsetrace.sources import dataset, roles\n"
        "roles.check_fetch(dict.fromkeys(dataset.dataset_names(), {'url': 'https://127.0.0.1'}))\n"
        "print(*{'numpy', 'scipy', 'pandas', 'pyarrow', 'wfdb', 'httpx', 'torch'} & set(sys.modules))"
    )
    assert subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True).stdout == "\n"


@pytest.mark.parametrize("file", ["stages/fetch.py", "stages/prepare.py", "pulsetrace/datasets/common/roles.py"])
def test_the_shared_code_names_no_dataset(file):
    assert [name for name in dataset_names() if name in (ROOT / file).read_text()] == []


@pytest.mark.parametrize(
    ("check", "arguments", "message"),
    [
        (roles.refuse_test_data, ("perform_af", "cohorts.train"), "cohorts.train: perform_af is test data"),
        (roles.refuse_test_data, ("liu2022", "cohorts.train"), "liu2022 is test data"),
        (roles.check_roles, ([], ["stress_predict"]), "cohorts.ingredients: stress_predict is test data"),
        (roles.check_roles, (["mitdb"], []), "List it under cohorts.ingredients"),
        (roles.check_roles, ([], ["mimic3"]), "List it under cohorts.fetched"),
        (roles.check_split_method, ("authors", "mimic3"), "'authors' needs the stanford cohort"),
        (roles.check_fetch, ({"liu": NOWHERE},), "Did you mean 'liu2022'"),
        (roles.check_fetch, ({"afdb": NOWHERE | {"records": ["0735"]}},), "records: there is no '0735'.*'00735'"),
        (roles.check_fetch, ({"afdb": NOWHERE | {"records": [735]}},), "names in quotes"),
        (roles.check_fetch, ({"afdb": NOWHERE | {"records": []}},), "all or a list"),
        (roles.check_fetch, ({"liu2022": NOWHERE | {"records": "all"}},), "unknown key 'records'"),
    ],
)
def test_a_misused_dataset_is_refused(check, arguments, message):
    with pytest.raises(PulsetraceError, match=message):
        check(*arguments)


def test_a_users_cohort_and_stanford_are_not_test_data():
    assert [name for name in [*dataset_names(), "ward"] if roles.is_test_data(name)] == [
        "challenge2015",
        "liu2022",
        "perform_af",
        "stress_predict",
    ]


@pytest.fixture
def add_dataset(tmp_path, monkeypatch):
    monkeypatch.setattr(datasets, "__path__", [*datasets.__path__, str(tmp_path)])
    yield (tmp_path / "night_study.py").write_text
    sys.modules.pop(f"{datasets.__name__}.night_study", None)


def test_the_example_of_the_docs_is_fetched_and_prepared(add_dataset, study, tmp_path):
    served, rng = tmp_path / "served", np.random.default_rng(0)
    served.mkdir()
    example = re.search(r"```python\n(.*?)```", (ROOT / "docs/data.md").read_text(), re.DOTALL)[1]
    for name in ("af_01.csv", "sinus_01.csv"):
        np.savetxt(served / name, pulse(60, 100, name.startswith("af"), rng), header="PPG", comments="")
        example = re.sub(f'"{name}": "sha256:.*?"', f'"{name}": "sha256:{sha256(served / name)}"', example)
    add_dataset(example)
    with FileServer(served) as server:
        Path("params.yaml").write_text(f"fetch:\n  night_study: {{url: '{server.url}'}}\nprepare: {{}}\n")
        fetch.main("night_study")
    prepare.main("night_study")
    store = WindowStore(Path("data/windows/night_study"))
    assert store.index[["subject", "rhythm"]].to_numpy().tolist() == [["af_01", 1]] * 2 + [["sinus_01", 0]] * 2
    assert store.description["notes"] == [find_dataset("night_study").labels]


def test_a_module_that_states_too_little_is_named(add_dataset):
    add_dataset(
        "from pulsetrace.datasets.common.description import Dataset\nDATASET = Dataset('Night', 'any', '', '', '')"
    )
    with pytest.raises(PulsetraceError, match=r"night_study\.py: its DATASET needs `files` or `fetch`"):
        find_dataset("night_study")


def test_lius_windows_keep_to_one_rhythm_and_are_spread():
    assert first_rows([0, 0, 5, 5, 5, 5, 5, 5, 5, 0, 0, 0, 1]) == [2, 5, 9]
    assert first_rows([2] * 57 + [0] * 3) == [*range(0, 57, 6), 57]
    assert first_rows([2] * 36) == [0, 3, 6, 12, 15, 18, 21, 27, 30, 33]


def fetch_real(name, shared_data, folder):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        patch.setenv("PULSETRACE_MIRROR", str(shared_data))
        dataset = find_dataset(name)
        fetch_dataset(dataset, dataset.parse(NOWHERE), folder / "raw" / name)
    return folder / "raw" / name


@pytest.mark.parametrize(
    ("name", "files", "unverified"),
    [
        ("ltafdb", 168, True),
        ("afdb", 75, False),
        ("mitdb", 96, False),
        ("svdb", 156, False),
        ("nsrdb", 36, False),
        ("wearable", 68, True),
    ],
)
def test_the_real_ingredients_come_whole_from_the_mirror(name, files, unverified, shared_data, tmp_path):
    assert [it.unverified for it in read_sources(fetch_real(name, shared_data, tmp_path))] == [unverified] * files


@pytest.fixture(scope="module")
def real(shared_data, tmp_path_factory):
    folder = tmp_path_factory.mktemp("real")
    for name in ("liu2022", "stress_predict"):
        prepare_dataset(find_dataset(name), fetch_real(name, shared_data, folder), folder / name, PrepareSettings())
    return {name: WindowStore(folder / name) for name in ("liu2022", "stress_predict")}


@pytest.mark.xdist_group("real_cohorts")
def test_liu_has_the_stated_windows(real):
    index = real["liu2022"].index
    assert (len(index), index["rhythm"].sum()) == (626, 151)
    assert set(index["rhythm_detail"]) == {"sinus", "pvc", "pac", "vt", "svt", "af"}
    assert ((index["rhythm_detail"] == "af") == index["rhythm"]).all()
    assert index.groupby(["subject", "rhythm_detail"], observed=True).size().max() == 10
    assert not real["liu2022"].description["continuous"]


@pytest.mark.xdist_group("real_cohorts")
def test_stress_predict_is_prepared_as_predict_prepares_it(real, shared_data):
    store = real["stress_predict"]
    assert store.index["subject"].nunique() == 18 and not store.index["rhythm"].any()
    recording = read_recording(shared_data / "stress-predict/Raw_data/S05/BVP.csv")
    blocks = list(cut_windows(recording.ppg, recording.fs_hz, PrepareSettings()))
    expected = np.concatenate([block.signals[block.dropped == ""] for block in blocks])
    assert np.array_equal(store.read("signal", np.flatnonzero(store.index["subject"] == "S05")), expected)


@pytest.mark.xdist_group("real_cohorts")
@pytest.mark.parametrize(
    ("load", "file", "auc", "pvc_pac_af", "false_af", "decided"),
    [
        (import_bayesbeat, "bayesbeat_cpu.pt", 0.892, [66, 72, 91], 9.4, 48),
        (import_deepbeat, "deepbeat.h5", 0.924, [47, 39, 85], 1.4, 33),
    ],
)
def test_published_weights_score_as_before(load, file, auc, pvc_pac_af, false_af, decided, real, shared_data):
    """The expected figures were measured before these modules were written. Shares are in percent."""
    model, index = load(shared_data / "published-weights" / file), real["liu2022"].index
    p_af = model.predict(real["liu2022"].select()).p_af
    assert roc_auc_score(index["rhythm"], p_af) == pytest.approx(auc, abs=0.02)
    called = [100 * np.mean(p_af[index["rhythm_detail"] == rhythm] >= 0.5) for rhythm in ("pvc", "pac", "af")]
    assert called == pytest.approx(pvc_pac_af, abs=2.5)  # one window is up to 1.7 points
    wrists = model.predict(real["stress_predict"].select()).columns()
    assert 100 * np.mean(decisions(wrists, 0.05) == AF) == pytest.approx(false_af, abs=1.5)
    assert 100 * np.mean(~abstains(wrists, 0.05)) == pytest.approx(decided, abs=1.5)
