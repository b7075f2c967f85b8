"""Everything that the `paper` profile downloads, served from loopback."""

from contextlib import contextmanager

from tests.datasets.mimic_files import SUBJECTS, write_physionet_tree
from tests.datasets.stanford_files import write_stanford_files
from tests.download.servers import TOKEN, FileServer, SynapseServer


@contextmanager
def paper_services(tmp_path):
    """Yield (dotted params overrides, environment variables).

    One MIMIC-III record is corrupt, so that an exclusion reaches the report. The published weights have no stand-in:
    to use them, set `published` again and name a folder that holds them in PULSETRACE_MIRROR.
    """
    write_stanford_files(tmp_path / "synapse")
    subjects = [*SUBJECTS, "p016684"]
    headers = write_physionet_tree(tmp_path / "physionet" / "1.0", subjects)
    corrupt = headers["p016684"].with_name("3016684_0003.dat")
    corrupt.write_bytes(b"\x01" * 64 + corrupt.read_bytes()[64:])
    with SynapseServer(tmp_path / "synapse") as synapse, FileServer(tmp_path / "physionet") as physionet:
        overrides = {
            "fetch.stanford.url": synapse.url,
            "fetch.mimic3.url": f"{physionet.url}/1.0",
            "fetch.mimic3.records": subjects,
            "published": [],
        }
        yield overrides, {"SYNAPSE_AUTH_TOKEN": TOKEN, "NO_PROXY": "127.0.0.1", "no_proxy": "127.0.0.1"}
