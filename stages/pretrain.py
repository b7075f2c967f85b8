"""Train DeepBeat's denoising autoencoder."""

from pulsetrace._launcher import use_launcher
from pulsetrace.detectors.cdae import CdaeSettings, pretrain
from pulsetrace.stage import run_stage
from pulsetrace.store.plan import stage_fingerprint


def main() -> None:
    pretrain(CdaeSettings.read("pretrain"), stage_fingerprint("pretrain"))


if __name__ == "__main__":
    use_launcher("stages.pretrain")
    run_stage(main)
