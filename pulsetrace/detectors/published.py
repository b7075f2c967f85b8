"""Fetch the authors' trained weights. They are downloaded at run time and never redistributed."""

from pathlib import Path

from pulsetrace.download.disk import link_or_copy
from pulsetrace.download.downloader import Downloader
from pulsetrace.download.settings import RemoteSettings
from pulsetrace.files import atomic_folder
from pulsetrace.store.listing import write_sources
from pulsetrace.store.recording import SourceFile

_BAYESBEAT_COMMIT = "a5e50eedec15366d16efd9e0e4023362cc2cc89c"
_DEEPBEAT_COMMIT = "f54004a80eaca99460d1e171c8ec203e182dacb9"
_DENSENET_COMMIT = "1510795c80e9c4ce56381b5915e35fa20c14b009"
_DENSENET_FILE = "checkpoint_Proposed_Model_Multiclass.pt"
WEIGHTS = {
    "bayesbeat_published": SourceFile(
        "bayesbeat_cpu.pt",
        f"https://raw.githubusercontent.com/Sarathismg/BayesBeat/{_BAYESBEAT_COMMIT}/saved_model/bayesbeat_cpu.pt",
        _BAYESBEAT_COMMIT,
        "sha256:c5c717731fc1c07877abf43699cbd29589ce635e5f33c639cfa3941b5cc1fe86",
        "not stated",
        "Das et al. (2022)",
    ),
    "deepbeat_published": SourceFile(
        "deepbeat.h5",
        f"https://raw.githubusercontent.com/AshleyLab/deepbeat/{_DEEPBEAT_COMMIT}/deepbeat.h5",
        _DEEPBEAT_COMMIT,
        "sha256:6df126f88855388f8706ea6e158b80902752a019b1f3c26d3ceab22991e4eee3",
        "GPL-3.0",
        "Torres-Soto and Ashley (2020)",
    ),
    "densenet_published": SourceFile(
        _DENSENET_FILE,
        f"https://raw.githubusercontent.com/chen-darren/densenet-for-smartwatch-ppg/{_DENSENET_COMMIT}"
        f"/pretrained_models/checkpoints/{_DENSENET_FILE}",
        _DENSENET_COMMIT,
        "sha256:99c3976dd89fe0b2fb1039e8372e2e252cef819e81fb1906c825fd111b202e87",
        "MIT",
        "Chen et al. (2024), doi:10.1109/BSN63547.2024.10780734",
    ),
}


def fetch_weights(weights: SourceFile, folder: Path) -> None:
    with Downloader("weights", RemoteSettings(url=weights.source)) as downloader:
        path = downloader.obtain(weights.file, weights.source, weights.checksum)
    with atomic_folder(folder) as partial:
        link_or_copy(path, partial / weights.file)
        write_sources(partial, [weights])
