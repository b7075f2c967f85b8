"""Train DeepBeat's denoising autoencoder."""

from pathlib import Path

from pulsetrace.detectors.cdae import CdaeSettings, pretrain
from pulsetrace.files import file_digest
from pulsetrace.stage import run_stage
from pulsetrace.study.imports import stage_files


def main() -> None:
    root = Path(__file__).parents[1]
    code = {name: file_digest(root / name) for name in stage_files("stages.pretrain", root)}
    pretrain(CdaeSettings.read("pretrain"), code)


if __name__ == "__main__":
    run_stage(main)
