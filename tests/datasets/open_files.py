"""Small generated files in the layouts of everything that the `open` profile downloads."""

import hashlib
import zipfile

import numpy as np
import wfdb
from scipy.io import savemat

from pulsetrace.datasets.common.description import find_dataset
from pulsetrace.datasets.mimic3.labels import mimic_labels

#: Each database's rate, and its records here. 100, 201 and 202 are in two of them, as at PhysioNet.
DATABASES = {
    "ltafdb": (128, ["00", "01", "03", "100", "201", "202"]),
    "afdb": (250, ["00735", "03665", "04015", "04043"]),
    "mitdb": (360, ["100", "101", "103", "201", "202"]),
    "svdb": (128, ["800", "801", "802", "803"]),
    "nsrdb": (128, ["16265", "16272", "16273", "16420"]),
}
WRISTS = [*(f"STRESS/S0{number}" for number in range(1, 7)), "STRESS/f14_a", "STRESS/f14_b", "AEROBIC/S01"]
WEARABLE = "physionet/wearable-device-dataset/1.0.1"
#: Where each dataset's `url` points, within the served folder.
HOMES = {name: f"physionet/{name}/1.0.0" for name in DATABASES}
HOMES |= {
    "wearable": WEARABLE,
    "liu2022": "liu",
    "stress_predict": "stress",
    "perform_af": "zenodo",
    "challenge2015": "cinc",
}


def intervals(seconds, af, rng):
    beats = int(3 * seconds) + 2
    return rng.gamma(16, 0.7 / 16, beats).clip(0.35) if af else rng.normal(rng.uniform(0.7, 1), 0.02, beats)


def pulse(seconds, fs_hz, af, rng):
    """About 1 high, with even or wholly irregular beats."""
    time_s = np.arange(round(seconds * fs_hz)) / fs_hz
    onsets_s = np.r_[0, np.cumsum(intervals(seconds, af, rng))]
    since_s = time_s - onsets_s[np.searchsorted(onsets_s, time_s, side="right") - 1]
    return (since_s / 0.2) ** 2 * np.exp(2 - since_s / 0.1) + rng.normal(0, 0.005, len(time_s))


def sha256(path):
    return hashlib.sha256(path.read_bytes()).hexdigest()


def write_checksum_list(folder):
    files = sorted(path for path in folder.rglob("*.*") if path.is_file() and path.name != "SHA256SUMS.txt")
    (folder / "SHA256SUMS.txt").write_text("".join(f"{sha256(path)} {path.relative_to(folder)}\n" for path in files))


def _pins(folder, pattern):
    files = sorted(folder.glob(pattern))
    return "file,sha256\n" + "".join(f"{path.relative_to(folder)},{sha256(path)}\n" for path in files)


def write_database(root, name, rng, minutes=20):
    """A database with rhythm labels goes in and out of AF every five minutes. Some other beats are premature."""
    fs_hz, records = DATABASES[name]
    folder = root / HOMES[name]
    folder.mkdir(parents=True)
    has_rhythm = name not in ("svdb", "nsrdb")
    for record in records:
        beats, rhythms = [], []
        for part in range(minutes // 5):
            af = has_rhythm and part % 2 == 1
            times_s = np.cumsum(intervals(300, af, rng))
            times_s = 300 * part + times_s[times_s < 299.5]
            early = (np.arange(len(times_s)) % 9 == 8) & (not af and name in ("svdb", "mitdb"))
            samples = np.round((times_s - 0.25 * early) * fs_hz).astype(int)
            beats += [(sample, "S" if is_early else "N", "") for sample, is_early in zip(samples, early, strict=True)]
            rhythms += [(300 * part * fs_hz + 1, "+", "(AFIB\0" if af else "(N\0")] * has_rhythm
        files = {"qrs": beats, "atr": rhythms} if name == "afdb" else {"atr": sorted(beats + rhythms)}
        for suffix, marks in files.items():
            samples, symbols, notes = map(list, zip(*marks, strict=True))
            wfdb.wrann(record, suffix, np.array(samples), symbols, aux_note=notes, write_dir=str(folder))
        signals = "".join(f"{record}.dat 212 200 12 0 0 0 0 ECG{lead}\n" for lead in (1, 2))
        (folder / f"{record}.hea").write_text(f"{record} 2 {fs_hz} {60 * minutes * fs_hz}\n{signals}")
    write_checksum_list(folder)


def _write_e4(path, head, ppg):
    path.parent.mkdir(parents=True)
    path.write_text(head + "".join(f"{value:.2f}\n" for value in ppg - ppg.mean()))


def write_wrists(root, rng, minutes=8):
    """At rest, but for a loud last quarter."""
    for name in WRISTS:
        ppg = 60 * pulse(60 * minutes, 64, False, rng)
        loud = len(ppg) // 4
        ppg[-loud:] += 400 * np.convolve(rng.normal(size=loud), np.hanning(24) / 3, "same")
        _write_e4(root / WEARABLE / "Wearable_Dataset" / name / "BVP.csv", "2013-02-20 17:55:19\n64.0\n", ppg)
    write_checksum_list(root / WEARABLE)


def write_stress_predict(root, rng):
    """Gives the table of pins, as do the two below."""
    folder = root / HOMES["stress_predict"] / "Raw_data"
    for name in ("S01", "S03", "S05"):
        _write_e4(folder / name / "BVP.csv", "1644226061\n64\n", 60 * pulse(200, 64, False, rng))
    return _pins(folder, "*/BVP.csv")


def write_liu(root, rng):
    """Three patients, each with two windows of each rhythm."""
    folder = root / HOMES["liu2022"] / "valid_testDataset"
    folder.mkdir(parents=True)
    labels = np.repeat(np.arange(6), 7)
    for patient in range(3):
        rows = np.concatenate([pulse(70, 100, label == 5, rng).reshape(7, 1000) for label in range(6)])
        rows = (rows - rows.min(axis=1, keepdims=True)) / np.ptp(rows, axis=1, keepdims=True)
        savemat(folder / f"MPA_19010100000{patient}.mat", {"ppgseg": rows, "labels": labels[:, None]})
    return _pins(folder, "*.mat")


def write_perform(root, rng):
    """All 35 records, of 55 s each, in two archives."""
    folder = root / HOMES["perform_af"]
    loose = root.parent / "perform_members"
    for made in (folder, loose):
        made.mkdir(parents=True)
    for label in (label for label in mimic_labels() if label.perform_record):
        name, samples = label.perform_record, np.round(20_000 * pulse(55, 125, label.af, rng)).astype("<i2")
        (loose / f"{name}.dat").write_bytes(samples.tobytes())
        checksum = (int(samples.sum()) + 32768) % 65536 - 32768
        channel = f"{name}.dat 16 20000(0)/NU 0 0 {samples[0]} {checksum} 0 PPG, Fingertip PPG"
        (loose / f"{name}.hea").write_text(f"{name} 1 125 {len(samples)}\n{channel}\n")
    for kind in ("mimic_perform_af", "mimic_perform_non_af"):
        with zipfile.ZipFile(folder / f"{kind}_wfdb.zip", "w") as archive:
            for path in sorted(loose.glob(f"{kind}_*")):
                archive.write(path, f"{kind}_wfdb/{path.name}")
    return _pins(loose, "*")


def write_challenge(root, rng):
    """Four records, which end before the alarm."""
    folder, rows = root / HOMES["challenge2015"] / "training", ""
    folder.mkdir(parents=True)
    for number, rhythm in enumerate(("af", "af", "sinus", "pac")):
        name, samples = f"a{number}l", np.round(9000 * pulse(80, 250, rhythm == "af", rng)).astype("<i2")
        (folder / f"{name}.mat").write_bytes(bytes(24) + samples.tobytes())
        checksum = (int(samples.sum()) + 32768) % 65536 - 32768
        channel = f"{name}.mat 16+24 9000/NU 16 0 {samples[0]} {checksum} 0 PLETH"
        (folder / f"{name}.hea").write_text(f"{name} 1 250 {len(samples)}\n{channel}\n")
        rows += f"{name},{rhythm},{sha256(folder / f'{name}.hea')},{sha256(folder / f'{name}.mat')}\n"
    return f"record,rhythm,hea,mat\n{rows}"


def write_open_files(root):
    """Everything. Gives the tables of pins by dataset, which must replace those of the real files."""
    rng = np.random.default_rng(0)
    for name in DATABASES:
        write_database(root, name, rng)
    write_wrists(root, rng)
    writers = {"stress_predict": write_stress_predict, "liu2022": write_liu, "perform_af": write_perform}
    writers["challenge2015"] = write_challenge
    return {name: write(root, rng) for name, write in writers.items()}


def fetch_entry(name, url):
    """The dataset's entry of `fetch`, for a server of these files at `url`."""
    entry = {"url": f"{url}/{HOMES[name]}", "retries": 0}
    if find_dataset(name).role == "ingredient":
        entry["records"] = WRISTS if name == "wearable" else DATABASES[name][1]
    return entry
