"""The paper's own tables and the verdicts, on made-up predictions that are described as the paper's data."""

import io
import json
import shutil

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import roc_auc_score

from pulsetrace.files import write_json
from pulsetrace.reporting._reproduction.tables import reproduction_tables
from pulsetrace.reporting.results import Results
from pulsetrace.reporting.tabulation.formats import to_csv, to_latex, to_markdown
from pulsetrace.reporting.tabulation.scores import score_tables
from pulsetrace.settings import read_params
from pulsetrace.store.predictions import PREDICTIONS, table_name, write_predictions
from pulsetrace.study._check.departures import paper_settings
from pulsetrace.study.profiles import switch_profile
from pulsetrace.study.sections.tables import TableSettings
from pulsetrace.study.validation import validate
from tests.reporting.study import MODELS, REPOSITORY, describe_model, describe_set, labels, predicted

STANFORD = {"store": "data/windows/stanford", "title": "Stanford DeepBeat", "simulated": False}
#: Subjects and windows, from the paper's Table 2 and section 6.5.
SIZES = {"train": (132, 108171), "validation": (20, 22294), "test": (23, 24579), "mimic3": (35, 125629)}
ROWS = MODELS | {name: (name, "denoised_dnn", []) for name in ("dtcwt_dnn", "wavelet_dnn")}


@pytest.fixture(scope="module")
def paper(tmp_path_factory):
    """The settings of the profile `paper`, and what `check` plans from them."""
    path = shutil.copy(REPOSITORY / "params.yaml", tmp_path_factory.mktemp("paper") / "params.yaml")
    switch_profile("paper", path=path)
    return read_params(path), paper_settings(validate(read_params(path)))


def reproduce(root, paper, models=("bayesbeat",), edit=lambda described: None, seeds=(), **settings):
    """The tables by name. `edit` changes each model's predictions.json."""
    params, planned = paper
    rng = np.random.default_rng(0)
    sets = {name: labels(rng, [f"{name}{n}" for n in range(size)], 6, wrist=True) for name, (size, _) in SIZES.items()}
    for name in models:
        own = [key for key in sets if key in ("test", "mimic3") or name in params["train"]]
        model = describe_model(name, *ROWS[name][:2]) | {"reductions": {}}
        if name in params["train"]:
            model |= {"settings": params["train"][name] | {"seeds": list(seeds)}, "trained_on": dict(STANFORD)}
        if name == "deepbeat":
            model["trained_on"]["pretrained"] = {"model": "models/cdae"}
        facts = {}
        for key in (key for key in own if key != "train" or name == "bayesbeat"):
            source = {"title": "MIMIC-III", "simulated": False, "settings": dict(params["prepare"])}
            if key != "mimic3":
                source = STANFORD | {"settings": dict(params["ingest"]), "split": dict(params["split"])}
            facts[key] = describe_set(key, sets[key]) | source | {"windows": SIZES[key][1], "partly_simulated": False}
        described = {"model": model, "sets": facts, "settings": dict(params["predict"])}
        edit(described)
        runs = [(key, seed) for key in facts for seed in (None, *seeds[1:])]
        tables = {table_name(key, seed): predicted(rng, sets[key], ROWS[name][2]) for key, seed in runs}
        write_predictions(root / PREDICTIONS / name, described, tables)
    write_json(root / "data/plan/models.json", {"format_version": 1, "models": models, "paper_settings": planned})
    chosen = TableSettings(**{"resamples": 40, "main_model": models[0]} | settings)
    results = Results(root, chosen.specificity)
    full = list(score_tables(results, chosen))
    return {table.name: table for table in (*full, *reproduction_tables(results, chosen, full))}


def frame(table):
    return pd.read_csv(io.StringIO(to_csv(table.records, table.leading)))


@pytest.fixture(scope="module")
def whole(tmp_path_factory, paper):
    root = tmp_path_factory.mktemp("whole")
    return root, reproduce(root, paper, [name for name in ROWS if name != "mine"])


def test_the_papers_tables_have_its_rows_in_its_order_and_our_values(whole):
    _, tables = whole
    rows = frame(tables["paper_table4"])
    assert (rows["model"] + " " + rows["condition"]).tolist() == [
        *("wavelet_dnn all", "dtcwt_dnn all", "resnext all", "deepbeat all", "deepbeat non_poor"),
        *("deepbeat excellent", "bayesbeat all", "bayesbeat threshold_0.05"),
    ]
    for number, count in ((3, 3), (4, 8), (5, 8)):
        ours, full = (to_csv(tables[name].records).splitlines() for name in (f"paper_table{number}", f"table{number}"))
        assert len(ours) == count + 1 and set(ours) <= set(full)


def test_the_best_of_each_score_is_bold(whole):
    table = whole[1]["paper_table4"]
    rows, markdown, latex = frame(table), to_markdown(table).splitlines()[4:12], to_latex(table)
    for position, metric in enumerate(("sensitivity", "specificity", "precision", "f1", "auc", "mcc"), 3):
        bold = [line.split("|")[position].strip().startswith("**") for line in markdown]
        assert bold == (rows[metric].round(3) == rows[metric].round(3).max()).tolist()
        assert rf"\textbf{{{rows[metric].max():.3f}}}" in latex
    assert not [line for line in markdown if "**" in line.split("|")[9]]


def test_with_the_papers_data_and_settings_each_value_is_within_or_outside(whole):
    root, tables = whole
    rows = frame(tables["reproduction"])
    assert len(rows) == 3 * 6 + 8 * 7 + 8 * 7
    low, high = (rows[end].fillna(rows["ours"]) for end in ("ours_low", "ours_high"))  # 100% coverage has no interval
    inside = rows["paper"].between(low - 0.0005, high + 0.0005)
    assert rows["verdict"].tolist() == np.where(inside, "within", "outside").tolist()
    assert 20 < inside.sum() < 110 and rows["reason"].isna().all()
    auc = rows.query("table == 'table4' and model == 'bayesbeat' and condition == 'all' and metric == 'auc'").iloc[0]
    test = pd.read_parquet(root / "data/predictions/bayesbeat/test.parquet")
    ours = roc_auc_score(test["rhythm"], test["p_af"])
    assert [auc["paper"], auc["ours"], auc["difference"]] == pytest.approx([0.793, ours, ours - 0.793], abs=1e-6)
    text = to_markdown(tables["reproduction"])
    assert "Within is weak evidence" in text and "†" not in text


def change(*path, **values):
    def edit(described):
        for key in path:
            described = described[key]
        described.update(values)

    return edit


@pytest.mark.parametrize(
    ("edit", "tables", "reason"),
    [
        (change("model", "settings", kl_alpha=1.0, batch_size=64), "345", "kl_alpha 1.0 in place of 1e-05"),
        (change("settings", exact=False), "345", "predict.exact false in place of true"),
        (change("sets", "mimic3", "settings", high_hz=4.0), "5", "prepare.high_hz 4.0 in place of 8.0"),
        (change("sets", "validation", "split", method="seeded"), "345", "split.method seeded in place of authors"),
        (change("sets", "mimic3", windows=5000), "5", "has 35 subjects and 5,000 windows"),
        (change("sets", "test", subjects=["a", "b"]), "34", "has 2 subjects"),
        (change("sets", "mimic3", title="PERform AF"), "5", "The data is PERform AF (real), and the paper's is MIMIC"),
        (change("model", "trained_on", title="Files (not the published data)"), "345", "trained on Files (not the"),
        (change("model", "trained_on", pretrained={"model": "models/mine"}), "345", "starts from models/mine"),
    ],
)
def test_other_data_or_settings_are_not_comparable(tmp_path, paper, edit, tables, reason):
    made = reproduce(tmp_path, paper, edit=edit)
    rows = frame(made["reproduction"]).query("model == 'bayesbeat' and condition not in ('train', 'validation')")
    affected = rows["table"].str[-1].isin(list(tables))
    assert (rows["verdict"] == "not_comparable").tolist() == affected.tolist()
    assert all(reason in text for text in rows.loc[affected, "reason"]) and rows["difference"].notna().all()
    assert reason in to_markdown(made["reproduction"])
    if "in place of" in reason:
        assert reason in to_markdown(made["table5"]) and reason in frame(made["table5"])["changed_settings"][0]


def test_a_model_with_other_settings_is_marked_and_every_one_is_named(tmp_path, paper):
    made = reproduce(tmp_path, paper, edit=change("model", "settings", kl_alpha=1.0, batch_size=64, threads=7))
    text = to_markdown(made["table4"])
    assert "| BayesBeat† | " in text and "threads" not in text
    assert "BayesBeat (batch_size 64 in place of 512, kl_alpha 1.0 in place of 1e-05)" in text


def test_the_foot_of_a_figure_leaves_many_changed_settings_to_the_tables(tmp_path, paper):
    many = {"kl_alpha": 1.0, "batch_size": 64, "learning_rate": 0.1, "initial_rho": -5.0, "precision": "bfloat16"}
    reproduce(tmp_path, paper, edit=change("model", "settings", **many))
    whole, foot = (" ".join(Results(tmp_path).model_notes(["bayesbeat"], brief=brief)) for brief in (False, True))
    assert all(setting in whole and setting not in foot for setting in many)
    assert "† Has other settings than its paper's, which the tables list." in foot


def test_a_smaller_autoencoder_counts_against_deepbeat(tmp_path, paper):
    params = json.loads(json.dumps(paper[0]))
    params["pretrain"]["epochs"] = 2
    made = reproduce(tmp_path, (params, paper_settings(validate(params))), ["deepbeat", "resnext"])
    rows = frame(made["reproduction"]).dropna(subset="ours").groupby("model")["reason"].first()
    assert rows["deepbeat"] == "DeepBeat has pretrain.epochs 2 in place of 200." and pd.isna(rows["resnext"])


def test_published_weights_alone_take_the_rows_that_they_may_have(tmp_path, paper):
    made = reproduce(tmp_path, paper, ["bayesbeat_published"], external_thresholds=[0.1, 0.05])
    rows = frame(made["reproduction"])
    judged = rows[rows["verdict"] != "not_comparable"]
    assert set(judged["model"]) == {"bayesbeat_published"} and len(judged) == 6 + 2 * 7 + 3 * 7
    reasons = rows.groupby(["model", "condition"])["reason"].first()
    assert "may have trained or validated" in reasons["bayesbeat_published", "validation"]
    assert "lack 0.01" in reasons["bayesbeat_published", "threshold_0.01"]
    assert reasons["resnext", "all"] == "It was not run." and len(rows) == 130
    assert frame(made["paper_table3"])["condition"].tolist() == ["test"]


def test_a_chosen_specificity_is_not_the_papers_threshold(tmp_path, paper):
    rows = frame(reproduce(tmp_path, paper, specificity=0.9)["reproduction"]).dropna(subset="ours")
    assert set(rows["reason"]) == {"tables.specificity moves the decision threshold from the paper's 0.5."}


def test_several_seeds_show_their_spread(tmp_path, paper):
    table = reproduce(tmp_path, paper, seeds=(0, 1, 2))["reproduction"]
    auc = frame(table).query("table == 'table3' and condition == 'test' and metric == 'auc'").iloc[0]
    tables = Results(tmp_path).tables("bayesbeat", "test")
    spread = np.std([roc_auc_score(rows["rhythm"], rows["p_af"]) for rows in tables], ddof=1)
    assert (auc["seeds"], auc["ours_sd"]) == (3, pytest.approx(spread, abs=1e-6))
    assert f"±{spread:.3f}" in to_markdown(table)
