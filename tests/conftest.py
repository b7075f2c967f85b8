import io
import os
import signal
import tarfile
from pathlib import Path

import pytest
from hypothesis import settings

os.environ.update(DO_NOT_TRACK="1", DVC_NO_ANALYTICS="1", PREFECT_SERVER_ANALYTICS_ENABLED="false")
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
# UMAP takes a minute to compile its code, and far less to run it uncompiled on the few points of a test.
os.environ["NUMBA_DISABLE_JIT"] = "1"
# Expected values and exact comparisons are the CPU's, so the tests and all that they start see no GPU.
os.environ["CUDA_VISIBLE_DEVICES"] = ""
for name in ("PULSETRACE_MIRROR", "PULSETRACE_GPUS", "PREFECT_API_URL", "SYNAPSE_AUTH_TOKEN"):
    os.environ.pop(name, None)
os.environ["PREFECT_PROFILES_PATH"] = os.devnull  # which could name the server of whoever runs the tests
# No test may read or fill the cache of whoever runs it.
os.environ["PULSETRACE_CACHE"] = os.devnull
# Not for the commands that tests start: each would compile the package anew, or take its `make` for part of ours.
for name in ("PYTHONDONTWRITEBYTECODE", "MAKEFLAGS", "MAKELEVEL"):
    os.environ.pop(name, None)
# A shell's background job ignores SIGINT and so would its children, which the cancelling tests must interrupt.
signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("quick")


#: The groups of tests that take minutes, the longest first.
LONG_GROUPS = ("smoke", "prefect", "install", "open", "ward", "cohort")


def pytest_configure(config):
    # xdist would start with the groups that have the most tests, and could give one worker all the long ones.
    config.option.loadscopereorder = False


def pytest_collection_modifyitems(items):
    """Workers take work in this order. The longest comes first, so that the short tests even out the end."""

    def rank(item):
        group = item.get_closest_marker("xdist_group")
        if group and group.args[0] in LONG_GROUPS:
            return LONG_GROUPS.index(group.args[0])
        return len(LONG_GROUPS) + (not group and item.path.parent.name not in ("pipeline", "install", "deploy"))

    items.sort(key=rank)


def require(present, what):
    """Skip the test if `what` is absent, except in CI, which must run every test."""
    if not present:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {what}")


@pytest.fixture(scope="session")
def shared():
    folder = Path(__file__).resolve().parents[2] / "shared"
    require(folder.is_dir(), f"the shared recordings, weights and tools in {folder}")
    return folder


@pytest.fixture(scope="session")
def shared_data(shared):
    """Real recordings and published weights, which the repository may not carry."""
    require((shared / "data").is_dir(), f"the real recordings and published weights in {shared / 'data'}")
    return shared / "data"


@pytest.fixture(scope="session", params=["73f8199", "fe06660", "15c2292"])
def released_commit(request):
    from pulsetrace.study.git import find_commit
    from tests.studies import ROOT

    require(find_commit(ROOT, request.param), f"the commit {request.param} in git's history; a shallow clone lacks it")
    return request.param


@pytest.fixture
def released_code(released_commit, tmp_path):
    """A folder with that commit's files."""
    from pulsetrace.study.git import git_bytes
    from tests.studies import ROOT

    with tarfile.open(fileobj=io.BytesIO(git_bytes(ROOT, "archive", released_commit))) as archive:
        archive.extractall(tmp_path / "released", filter="data")
    return tmp_path / "released"


@pytest.fixture(scope="session")
def smoke_study(tmp_path_factory):
    """A committed study after a whole `dvc repro` of smoke. Copy it before changing it.

    Its tests carry `xdist_group("smoke")`, so that it is made once. PULSETRACE_TEST_STUDY names a ready one.
    """
    from tests.docs import example
    from tests.studies import commit, run

    if ready := os.environ.get("PULSETRACE_TEST_STUDY"):
        return Path(ready)
    study = tmp_path_factory.mktemp("smoke") / "papers"
    assert "# Table 4." in run(study.parent, "sh", "-ec", example("profiles.md", "sh")).stdout
    commit(study, "Run smoke")
    return study


@pytest.fixture(scope="session")
def cohort_study(tmp_path_factory):
    """A committed study of twelve people in five folds, run with no edit. Copy it before changing it.

    Its tests carry `xdist_group("cohort")`, so that it is made once.
    """
    from tests.pipeline.ward import write_cohort
    from tests.studies import commit, run

    folder = tmp_path_factory.mktemp("cohort")
    write_cohort(folder / "ward", range(12))
    run(folder, "pulsetrace", "init", "study", "--cohort", "ward/manifest.csv", "--model", "rmssd")
    run(folder / "study", "dvc", "repro")
    commit(folder / "study", "Run")
    return folder / "study"
