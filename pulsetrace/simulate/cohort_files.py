"""A simulated cohort's raw files: one Parquet file for each subject, listed in cohort.json."""

from pathlib import Path

from pulsetrace.files import atomic_folder, file_digest, write_json
from pulsetrace.progress import track
from pulsetrace.simulate.cohort import PAROXYSMAL, CohortSettings, simulate_subject, subject_rhythms
from pulsetrace.simulate.prepare import DESCRIPTION, FORMAT_VERSION
from pulsetrace.store.listing import write_sources
from pulsetrace.store.recording import SourceFile

#: Recordings start on consecutive days from 2020-01-01 09:00 UTC.
FIRST_START_S = 1_577_869_200


def write_cohort(settings: CohortSettings, folder: Path) -> None:
    """Simulate every subject, and write the cohort's raw files to `folder`."""
    subjects, sources = [], []
    with atomic_folder(folder) as partial:
        for number, rhythm in track(f"simulate {folder.name}", list(enumerate(subject_rhythms(settings), start=1))):
            subject = f"{folder.name}_{number:04}"
            path = partial / f"{subject}.parquet"
            samples = simulate_subject(settings, number, rhythm)
            samples.to_parquet(path, index=False, compression="zstd", use_dictionary=["af", "quality"])
            detail = "sinus" if rhythm == PAROXYSMAL else rhythm
            start_s = FIRST_START_S + 86_400 * number
            subjects.append({"subject": subject, "file": path.name, "start_s": start_s, "rhythm_detail": detail})
            sources.append(
                SourceFile(path.name, "simulation", f"seed {settings.seed}", f"sha256:{file_digest(path)}", "MIT")
            )
        description = {"title": f"Simulated {settings.site} cohort", "fs_hz": settings.fs_hz, "subjects": subjects}
        write_json(partial / DESCRIPTION, {"format_version": FORMAT_VERSION, **description})
        write_sources(partial, sources)
