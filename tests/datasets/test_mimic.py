import pytest

from pulsetrace.datasets.common.record_list import read_record_list
from pulsetrace.datasets.common.wfdb_store import prepare_records
from pulsetrace.datasets.mimic3 import MimicSettings
from pulsetrace.datasets.mimic3.fetch import chosen_labels, fetch_mimic
from pulsetrace.errors import PulsetraceError
from pulsetrace.files import file_digest
from pulsetrace.signal.windows import PrepareSettings
from pulsetrace.store.listing import read_sources
from pulsetrace.store.windows import WindowStore
from tests.datasets.mimic_files import write_physionet_tree
from tests.download.servers import FileServer

SUBJECTS = ["p004829", "p025117"]
SEGMENT = "3004829_0003.dat"


@pytest.fixture
def server(tmp_path, study):
    write_physionet_tree(tmp_path / "physionet", SUBJECTS)
    with FileServer(tmp_path / "physionet") as running:
        yield running


def fetch(server, folder, **settings):
    fetch_mimic(MimicSettings(url=server.url, records=SUBJECTS, **settings), folder)
    return read_record_list(folder)


def test_the_labels_are_the_papers():
    labels = chosen_labels("paper")
    assert (len(labels), sum(label.af for label in labels), len(chosen_labels("all"))) == (35, 19, 45)
    assert [(label.from_s, label.to_s) for label in chosen_labels(["p050089"])] == [(389, 44 * 3600 + 60)]


def test_only_labelled_ppg_is_downloaded_and_no_window_spans_a_gap(server, study):
    fetch(server, study / "raw")
    signal_files = sorted(name for name, _ in server.requests if name.endswith(".dat"))
    assert signal_files == ["3004829_0002.dat", SEGMENT, "3004829_0006.dat", "3025117_0003.dat", "3025117_0006.dat"]
    prepare_records(study / "raw", study / "store", PrepareSettings())
    store = WindowStore(study / "store")
    starts_s = store.index.groupby(["subject", "rhythm"], observed=True)["start_s"].agg(list).to_dict()
    after_the_gap = [270, 320, 345]
    assert starts_s == {
        ("p004829", 0): [*range(30, 206, 25), *after_the_gap],
        ("p025117", 1): [*range(90, 206, 25), *after_the_gap],
    }
    assert store.description["dropped"] == {"long_gap": 2}
    assert f"p00/p004829/{SEGMENT}" in store.description["subjects"]["p004829"]


def test_faults_on_the_way_exclude_nothing(server, study):
    server.faults[SEGMENT] += [429, "cut", "corrupt"]
    server.faults["3025117_0003.hea"] += [503, 404]
    assert not fetch(server, study / "raw").exclusions


def test_an_outage_fails_the_stage_and_a_rerun_fetches_only_the_rest(server, study):
    server.faults[SEGMENT] += [503, 503]
    with pytest.raises(PulsetraceError, match=f"{SEGMENT}.*503"):
        fetch(server, study / "raw", retries=1)
    assert len(fetch(server, study / "raw").records) == 2
    assert server.offsets("3004829_0002.dat") == [0]


@pytest.mark.parametrize(
    ("pattern", "damage", "cause"),
    [
        (SEGMENT, lambda b: b"\x01" * 8 + b[8:], "do not match the checksum"),
        (SEGMENT, None, "the server does not have it"),
        ("p004829-*.hea", lambda b: b.replace(b"/7 ", b"/8 "), "declares 8 segments and lists 7"),
        ("3004829_0003.hea", lambda b: b.replace(b" 20000 16:57:39", b""), "gives no length"),
        ("3004829_0003.hea", lambda b: b.replace(b" II", b" PLETH"), "both named 'PLETH'"),
    ],
)
def test_a_damaged_record_stops_or_is_excluded(server, study, pattern, damage, cause):
    path = next(server.root.rglob(pattern))
    sound = path.read_bytes()
    path.write_bytes(damage(sound)) if damage else path.unlink()
    with pytest.raises(PulsetraceError, match=f"p004829-2103-08-30-21-52 is damaged: {path.name}: .*{cause}"):
        fetch(server, study / "raw", on_damage="stop")
    fetch(server, study / "raw", on_damage="exclude")
    prepare_records(study / "raw", study / "store", PrepareSettings())
    description = WindowStore(study / "store").description
    (exclusion,) = description["exclusions"]
    assert exclusion["record"] == "p004829-2103-08-30-21-52" and cause in exclusion["cause"]
    assert list(description["subjects"]) == ["p025117"]
    path.write_bytes(sound)
    assert not fetch(server, study / "raw").exclusions


def test_a_wrong_address_is_not_taken_for_damage(server, study):
    with pytest.raises(PulsetraceError, match=r"none of the 2 records .* Check fetch\.mimic3\.url"):
        fetch_mimic(MimicSettings(url=f"{server.url}/2.0", records=SUBJECTS), study / "raw")


def test_the_mirror_gives_the_same_listing(server, study, tmp_path, monkeypatch):
    fetch(server, study / "raw")
    server.requests.clear()
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PULSETRACE_MIRROR", str(server.root))
    fetch(server, tmp_path / "raw")
    assert read_sources(tmp_path / "raw") == read_sources(study / "raw")
    assert not server.requests


LOGIN_PAGE = b"\n<!DOCTYPE html><html><body>Sign in to the guest network</body></html>"


def publish_checksums(server):
    files = sorted(server.root.glob("p*/*/*"))
    lines = [f"{file_digest(file)} {file.relative_to(server.root)}\n" for file in files]
    (server.root / "SHA256SUMS.txt").write_text("".join(lines))


@pytest.mark.parametrize("mirrored", [False, True])
def test_files_are_held_to_the_checksum_list_where_there_is_one(server, study, monkeypatch, mirrored):
    if mirrored:
        monkeypatch.setenv("PULSETRACE_MIRROR", str(server.root))
    fetch(server, study / "raw")
    assert all(source.unverified for source in read_sources(study / "raw"))

    publish_checksums(server)
    fetch(server, study / "raw")

    for source in read_sources(study / "raw"):
        assert not source.unverified and source.checksum == f"sha256:{file_digest(server.root / source.file)}"
    assert bool(server.requests) != mirrored


@pytest.mark.parametrize(("fault", "message"), [("corrupt", "does not have the checksum"), (404, "lists it")])
def test_a_file_that_comes_otherwise_than_listed_fails_the_stage(server, study, fault, message):
    publish_checksums(server)
    server.faults[SEGMENT] += [fault] * 2
    with pytest.raises(PulsetraceError, match=message):
        fetch(server, study / "raw")
    server.faults.clear()
    assert len(fetch(server, study / "raw").records) == 2


def test_damage_that_the_checksum_list_confirms_excludes_the_record(server, study):
    next(server.root.rglob(SEGMENT)).write_bytes(b"short")
    publish_checksums(server)
    assert [it["record"] for it in fetch(server, study / "raw").exclusions] == ["p004829-2103-08-30-21-52"]


@pytest.mark.parametrize(
    ("answer", "message"),
    [(LOGIN_PAGE, "a web page came in its place"), (b"Quota exceeded", "no longer gives"), (404, "no longer gives")],
)
def test_a_server_that_turns_bad_half_way_excludes_nothing(server, study, answer, message):
    fetch_mimic(MimicSettings(url=server.url, records=SUBJECTS[1:]), study / "first")
    for file in server.root.rglob("*.*"):
        server.faults[file.name] += [answer] * 10

    with pytest.raises(PulsetraceError, match=message):
        fetch(server, study / "raw", retries=0)

    assert not (study / "raw").exists()
    server.faults.clear()
    assert len(fetch(server, study / "raw").records) == 2


def test_a_login_page_that_was_saved_to_the_mirror_is_no_damage_of_the_source(server, study, monkeypatch):
    next(server.root.rglob(SEGMENT)).write_bytes(LOGIN_PAGE)
    monkeypatch.setenv("PULSETRACE_MIRROR", str(server.root))
    with pytest.raises(PulsetraceError, match=f"{SEGMENT} holds a web page"):
        fetch(server, study / "raw")
