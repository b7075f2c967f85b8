"""A study's predictions and experiments, made up directly, so that no test here trains anything."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd

from pulsetrace.files import write_json
from pulsetrace.store.predictions import PREDICTIONS, table_name, write_predictions

REPOSITORY = Path(__file__).parents[2]
HOSTILE = '=cmd|</script><img src=x onerror="window.hacked=1"> $\\frac$ 100% a_b & [x](y) {{ 7*7 }}'
WRIST = {"title": "Wrist cohort", "simulated": True, "partly_simulated": True}
EVEN = {"title": "the even records", "note": "Half of them.", "subjects": [f"perform_af_00{n}" for n in (2, 4, 6, 8)]}
CAVEAT = "Its rhythms are model-labelled and checked by no cardiologist."
COHORTS = {
    "perform_af": {"title": "PERform AF", "simulated": False, "subsets": {"even": EVEN}, "notes": ["Seen in design."]},
    "ward": {"title": HOSTILE, "simulated": False},
    "rhythms": {"title": "Six rhythms", "simulated": False, "continuous": False},
    "unchecked": {"title": "Unchecked ward", "simulated": False, "caveat": CAVEAT},
    "later": {"title": "Later nights", "simulated": False, "same_people": True},
    "healthy": {"title": "Healthy wrists", "simulated": False},
}
#: Name: title, detector and outputs beside p_af.
MODELS = {
    "bayesbeat": ("BayesBeat", "bayesbeat", ["uncertainty", "epistemic"]),
    "deepbeat": ("DeepBeat", "deepbeat", ["predicted_quality"]),
    "resnext": ("ResNeXt", "resnext", []),
    "wavelet_cnn": ("Wavelet CNN", "wavelet_cnn", []),
    "mine": (HOSTILE, "pulsenet", ["uncertainty", "p_pulse"]),
    "bayesbeat_published": ("BayesBeat, published", "bayesbeat", ["uncertainty"]),
}
#: With these and ALL_COHORTS a study has one of every kind of model and cohort.
MORE_MODELS = {
    "seeded": ("Three seeds", "bayesbeat", ["uncertainty"]),
    "tuned": ("Tuned", "pulsenet", ["uncertainty", "p_pulse"]),
    "foreign": ("Theirs", "foreign", []),
}
#: It has only `p_af`, and predicts only the external cohorts.
PEER = {"peer_published": ("A peer, published", "peer", [])}
ALL_COHORTS = ("perform_af", "rhythms", "healthy", "ward")
EXPLAINED = ["bayesbeat", "deepbeat", "resnext", "wavelet_cnn"]


def labels(rng, subjects, windows, *, wrist):
    subject = np.repeat(np.arange(len(subjects)), windows)
    count = len(subject)
    rhythm = np.where(subject == 2, np.arange(count) % 2, subject // 2 % 2).astype(np.int8)
    return pd.DataFrame(
        {
            "subject": np.array(subjects)[subject],
            "recording": "r",
            "stream": "a",
            "start_s": 25.0 * (np.arange(count) % windows),
            "rhythm": rhythm,
            "rhythm_detail": "",
            "quality": rng.integers(3, size=count) if wrist else -1,
            "motion": rng.random(count) if wrist else np.nan,
            "sqi": rng.random(count),
        }
    )


def cohort_labels(rng, name, windows):
    """`rhythms` and `unchecked` have six of them, `healthy` has no AF, and `ill` has nothing else."""
    rows = labels(rng, [HOSTILE, *(f"{name}_{number:03}" for number in range(1, 9))], windows, wrist=False)
    if name in ("healthy", "ill"):
        rows["rhythm"] = np.int8(name == "ill")
    others = rng.choice(
        ["sinus", "sinus", "pvc", "pac", "vt", "svt"] if name in ("rhythms", "unchecked") else [""], len(rows)
    )
    return rows.assign(rhythm_detail=np.where(rows["rhythm"] == 1, "af", others))


def stress_labels():
    cells = [(kind, noise) for kind in ("sinus", "af", "bigeminy") for noise in ("clean", "mild", "heavy", "running")]
    rows = pd.DataFrame([*cells, ("white_noise", "clean")] * 5, columns=["rhythm_detail", "stream"])
    return rows.assign(subject="stress", rhythm=(rows["rhythm_detail"] == "af").astype(np.int8))


def predicted(rng, rows, outputs):
    p_af = (1 / (1 + np.exp(-rng.normal(5 * rows["rhythm"] - 2.5, 3)))).astype(np.float32)
    made = {
        "uncertainty": p_af * (1 - p_af),
        "predicted_quality": rng.integers(3, size=len(rows)),
        "epistemic": (p_af * (1 - p_af)) ** 2,
        "p_pulse": rng.random(len(rows)) ** 0.2,
    }
    return rows.assign(p_af=p_af, **{name: made[name] for name in outputs})


def describe_set(name, rows):
    role = name if name in ("train", "validation", "test", "stress") else "external"
    role = "held_out" if name.endswith("_test") else role
    store = name.removesuffix("_test") if role in ("external", "stress", "held_out") else "wrist"
    return {
        "role": role,
        "store": f"data/windows/{store}",
        "store_digest": store.encode().hex().ljust(64, "0"),
        **COHORTS.get(store, WRIST if store == "wrist" else {"title": name.capitalize(), "simulated": True}),
        "dropped": {"flat": 3} if name == "ward" else {},
        "counts": {},
        "exclusions": [{"record": HOSTILE, "cause": "bad checksum"}] if name == "ward" else [],
        "windows": len(rows),
        "subjects": sorted(set(rows["subject"])),
    }


def describe_model(name, title, detector):
    published = {"title": "Stanford data", "simulated": False, "published": True}
    tuned = {"title": HOSTILE, "simulated": False, "tuned_on": "ward", "pretrained": {"model": "models/mine"}}
    foreign = {"title": "a private cohort", "simulated": False, "foreign": True}
    origins = {"published": published, "tuned": tuned, "foreign": foreign}
    return {
        "title": title,
        "detector": detector,
        "settings": {"mine": {"max_uncertainty": 0.2}, "seeded": {"seeds": [3, 4, 5]}}.get(name, {}),
        "reductions": {"epochs": 5} if name == "bayesbeat" else {},
        "parameters": None if name == "foreign" else 180_704,
        "size_bytes": 731_688,
        "weights": {"weights.safetensors": name.encode().hex().ljust(64, "0")},
        "trained_on": origins.get(name.rpartition("_")[2], WRIST),
    }


def make_study(root, models=MODELS, externals=("perform_af", "ward"), windows=12, change=lambda table: table):
    """`change` edits each predictions table before it is stored."""
    rng = np.random.default_rng(0)
    sets = {
        name: labels(rng, [f"{name}_{number}" for number in range(6)], windows, wrist=True)
        for name in ("train", "validation", "test")
    }
    for name in externals:
        sets[name] = cohort_labels(rng, name, windows)
    if "tuned" in models:
        sets["ward_test"] = sets["ward"][: 4 * windows]
    sets["stress"] = stress_labels()
    for name, (title, detector, outputs) in models.items():
        model = describe_model(name, title, detector)
        skipped = {model["trained_on"].get("tuned_on"), *(() if name == "bayesbeat" else ["train"])}
        skipped |= {"validation", "test"} if name.endswith("published") else set()
        skipped |= {"stress"} if name == "peer_published" else set()
        tables = {key: change(predicted(rng, rows, outputs)) for key, rows in sets.items() if key not in skipped}
        described = {key: describe_set(key, rows) for key, rows in tables.items()}
        for seed in model["settings"].get("seeds", [])[1:]:
            tables |= {table_name(key, seed): change(predicted(rng, sets[key], outputs)) for key in described}
        write_predictions(root / PREDICTIONS / name, {"model": model, "sets": described}, tables)
    write_json(root / "data/plan/models.json", {"format_version": 1, "models": list(models)})
    counts = {"subjects": 6, "windows": 72, "af": 30, "non_af": 42, "poor": 50, "acceptable": 12, "excellent": 10}
    row = counts | {"data_ratio": 1 / 3, "af_ratio": 30 / 72}
    after = [{"set": name} | row | {"with_overlap": 72} for name in ("train", "validation", "test")]
    split = {"format_version": 1, **WRIST, "before": [{"set": "all"} | row], "after": after}
    write_json(root / "data/split/split.json", split)
    write_experiments(root / "data/experiments", rng, sets["test"], change)
    for file in ("dvc.yaml", "params.yaml"):
        shutil.copy(REPOSITORY / file, root)
    return root


def write_experiment(folder, extras, tables, arrays=()):
    head = {"format_version": 1, **WRIST, "sets": ["test"], "subjects": ["a", "b"], "reductions": {"epochs": 1}}
    write_json(folder / "experiment.json", head | extras)
    for name, table in tables.items():
        pd.DataFrame(table).reset_index(drop=True).to_parquet(folder / f"{name}.parquet")
    for name in arrays:
        np.savez(folder / f"{name}.npz", **arrays[name])


def write_experiments(folder, rng, test, change):
    def waves(*shape):
        return 0.5 + 0.4 * np.sin(np.linspace(0, 160, shape[-1])) + rng.normal(0, 0.03, shape)

    subjects = pd.DataFrame({"subject": range(20), "rhythm": np.arange(20) % 2})
    titles = {"features": "Features alone", "thresholded_features": "Thresholded wavelet spectrum + Features"}
    decisions = pd.concat(predicted(rng, subjects, []).assign(experiment=key) for key in titles)
    extras = {"folds": 3, "leave_one_out": False, "has_accelerometer": True, "experiments": titles}
    write_experiment(folder / "cross_validation", extras, {"subjects": change(decisions)})

    errors = {"noisy_mse": 0.1, "cdae_mse": 0.02, "savitzky_golay_mse": 0.03}
    tables = {
        "reconstruction": {"quality": ["excellent", "poor"], "windows": [0, 9], "mse": [np.nan, 0.02]},
        "noise": {"method": ["cdae", "savitzky_golay"], "signals": 5, "mse": [0.03, 0.02]},
        "held_out": {"noise_factor": [0.001, 2], "signals": 4} | errors,
        "simulated": {"rhythm": [0, 1], "noise_factor": 0.5},
        "denoised": {"kind": ["collected"], "caption": "poor quality"},
    }
    arrays = {
        "simulated": {key: waves(2, 800) for key in ("clean", "noisy")},
        "denoised": {key: waves(1, 800) for key in ("input", "cdae", "savitzky_golay", "clean")},
    }
    write_experiment(folder / "denoising", {"parameters": 1000}, tables, arrays)

    points = change(predicted(rng, test, ["uncertainty"])).assign(
        x=lambda rows: rows["p_af"], y=lambda rows: rows["sqi"]
    )
    arrays = {
        **{key: waves(2, 800) for key in ("signal", "activation")},
        **{key: waves(2, 500) for key in ("input", "saliency")},
        **{key: rng.random((2, 9, 9)) for key in ("power", "thresholded")},
        "feature_maps": waves(2, 3, 125),
        "feature_channels": np.arange(3),
        "frequencies_hz": np.geomspace(0.3, 8, 9),
        "times_s": np.linspace(0, 25, 9),
    }
    tables = {"embedding": points, "examples": points[:2].assign(role=["typical", "most_certain"])}
    for name in EXPLAINED:
        write_experiment(
            folder / f"explain_{name}", {"detector": name, "embedding": "t-SNE"}, tables, {"examples": arrays}
        )
