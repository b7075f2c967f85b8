"""The page, in headless Chromium."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
from sklearn import metrics as sk

from pulsetrace._intake.doubts import COHORTS, summary_file
from pulsetrace.files import write_json
from pulsetrace.graph import Graph, Stage, load_graph
from pulsetrace.reporting.page.dag import direct_parents, draw_graph
from pulsetrace.reporting.page.redact import redacted
from pulsetrace.reporting.report import closing_words, render_report
from pulsetrace.reporting.tables import TableSettings, write_tables
from stages.report import main as report_stage
from tests.browser import chromium
from tests.reporting.study import HOSTILE, MODELS, REPOSITORY, make_study

pytestmark = pytest.mark.xdist_group("reporting")


@pytest.fixture(scope="module")
def opened(drawn, tmp_path_factory):
    """The page, opened away from its study, and every request or error since."""
    path = tmp_path_factory.mktemp("alone") / "index.html"
    path.write_text(render_report(drawn))
    with chromium() as browser:
        page, events = browser.new_page(offline=True), []
        page.on("request", lambda request: request.url == path.as_uri() or events.append(request.url))
        page.on("pageerror", events.append)
        page.on("console", events.append)
        page.goto(path.as_uri())
        yield page, events


def listed(root, kind):
    return json.loads((root / f"reports/{kind}/{kind}.json").read_text())[kind]


def test_page_holds_everything_and_asks_for_nothing(opened, drawn):
    page, events = opened
    assert page.locator(".banner").inner_text().startswith("Real recordings. The main result is on PERform AF.")
    auc = json.loads((drawn / "reports/metrics.json").read_text())["table5"]["bayesbeat"]["all"]["auc"]
    assert page.locator("#headline dd").first.inner_text().startswith(f"{auc:.3f}")
    assert sorted(page.locator("article").evaluate_all("all => all.map(a => a.id)")) == sorted(listed(drawn, "tables"))
    assert page.evaluate("[...document.images].filter(i => i.naturalWidth).length") == len(listed(drawn, "figures"))
    assert b"bayesbeat".hex()[:12] in page.locator("#table5 .lineage").text_content()
    assert "train@bayesbeat" in page.locator("#dag").text_content()
    assert events == []


def test_page_opens_on_the_picture_and_the_sentences(opened, drawn):
    page, _ = opened
    page.set_viewport_size({"width": 1280, "height": 800})
    picture, words, table = (page.locator(part).first.bounding_box() for part in ("img", "#summary", "table"))
    assert page.locator("figure").first.get_attribute("id") == "figure-benchmark"
    assert picture["y"] < words["y"] < 800 < table["y"]
    sentences = json.loads((drawn / "reports/tables/tables.json").read_text())["summary"]
    assert page.locator("#summary p").all_text_contents() == sentences


def test_reader_can_hide_the_papers_rows_and_the_filtered_rows(opened):
    page, _ = opened

    def shown(table):
        return page.locator(f"#{table} tbody tr:visible td:nth-child(2)").all_text_contents()

    everything = shown("table5")
    assert {"", "all", "non-poor", "threshold 0.05"} <= set(everything)  # a paper's row names no windows
    page.get_by_label("Papers' rows").uncheck()
    assert shown("table5") == [windows for windows in everything if windows]
    page.get_by_label("Filtered rows").uncheck()
    assert shown("table5") == ["all"] * len(MODELS)
    # These are a model's only rows, or no filter at all.
    assert len(shown("deepbeat_ambulatory")) == len(MODELS)
    assert shown("table3") == ["train", "validation", "test"]
    page.get_by_label("Papers' rows").check()
    assert page.locator("#table5 tr.paper:visible").count() < everything.count("")
    page.get_by_label("Filtered rows").check()
    assert shown("table5") == everything


def test_the_stage_ends_on_the_main_result_and_the_reports_place(drawn, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(shutil.copytree(drawn, tmp_path / "study"))
    report_stage()
    printed = " ".join(capsys.readouterr().err.split())
    auc = json.loads((drawn / "reports/metrics.json").read_text())["table5"]["bayesbeat"]["all"]["auc"]
    assert printed.startswith(f"On PERform AF (real), with 9 subjects, BayesBeat† has an AUC of {auc:.3f}")
    assert Path(printed.rpartition("The report is ")[2]).samefile("reports/index.html")


def test_hostile_names_are_shown_as_text(opened):
    page, _ = opened
    for place in ("#exclusions", "#deepbeat_ambulatory_subjects", "#table5 .lineage", "#slider-model", "#summary"):
        assert HOSTILE in page.locator(place).text_content()
    assert page.evaluate("window.hacked") is None


@pytest.mark.parametrize(("model", "name"), [("bayesbeat", "validation"), ("mine", "ward")])
def test_slider_shows_scikit_learns_metrics(opened, drawn, model, name):
    page, events = opened
    page.select_option("#slider-model", model)
    page.select_option("#slider-set", name)
    rows = pd.read_parquet(drawn / f"data/predictions/{model}/{name}.parquet")
    seen = []
    for stop in (52, 120, 252):
        page.fill("#slider", str(stop))
        seen.append(float(page.locator("#slider-threshold").inner_text()))
        kept = rows[rows["uncertainty"] <= seen[-1]]
        expected = {
            "f1": f"{sk.f1_score(kept['rhythm'], kept['p_af'] >= 0.5):.3f}",
            # scikit-learn's trapezoids can land a hair below an exact half.
            "auc": f"{round(sk.roc_auc_score(kept['rhythm'], kept['p_af']), 12):.3f}",
            "coverage": f"{100 * len(kept) / len(rows):.1f}",
        }
        assert {key: page.locator(f"[data-metric={key}]").inner_text() for key in expected} == expected
    assert (seen, events) == ([0.05, 0.118, 0.25], [])


def test_slider_offers_a_model_only_its_own_sets_and_leaves_undefined_empty(opened):
    page, _ = opened
    page.select_option("#slider-model", "bayesbeat_published")
    assert page.locator("#slider-set option").evaluate_all("all => all.map(o => o.value)") == ["perform_af", "ward"]
    page.focus("#slider")
    page.keyboard.press("Home")
    assert page.locator("[data-metric=auc]").text_content() == ""


def test_a_long_note_is_folded_and_opens_whole(opened, drawn, tmp_path):
    study, note = shutil.copytree(drawn, tmp_path / "study"), "Changed settings: " + "<b>epochs</b> 4, " * 40 + "end."
    index = json.loads((study / "reports/tables/tables.json").read_text())
    index["tables"]["table5"]["notes"] = ["A short note.", note]
    write_json(study / "reports/tables/tables.json", index)
    page = opened[0].context.browser.new_page(offline=True)
    page.set_content(render_report(study))
    notes = page.locator("#table5 .notes")
    assert notes.inner_text().startswith("A short note.\nChanged settings: <b>") and len(notes.inner_text()) < 120
    notes.locator("summary").click()
    assert notes.inner_text().endswith(note)


@pytest.mark.parametrize("width", [360, 1280])
def test_page_does_not_scroll_sideways(opened, width):
    page, _ = opened
    page.set_viewport_size({"width": width, "height": 800})
    page.locator("details").evaluate_all("all => all.forEach(d => d.open = true)")
    assert page.evaluate("document.documentElement.scrollWidth") <= width


def test_simulated_study_without_uncertainty_says_so_and_hides_credentials(tmp_path):
    make_study(tmp_path, {"resnext": MODELS["resnext"]}, ["clinic"])
    write_tables(tmp_path, TableSettings(main_model="resnext", resamples=20))
    (tmp_path / "reports/figures").mkdir()
    (tmp_path / "reports/figures/figures.json").write_text('{"format_version": 1, "figures": {}}')
    params = tmp_path / "params.yaml"
    params.write_text(params.read_text().replace("https://", "https://me:hunter2@"))
    page = render_report(tmp_path)
    assert "Simulated data." in page
    assert "No model of this study gives an uncertainty" in page
    assert "https://zenodo.org" in page
    assert "hunter2" not in page
    assert str(tmp_path) not in page
    assert "in doubt" not in page and 'id="intake"' not in page

    doubt = {"id": "rate-1", "message": "Batch <b> is odd."}
    found = {"tally": "4 in doubt.", "doubts": [doubt], "confirmed": {"labels-2": "<i>read twice"}}
    write_json(tmp_path / COHORTS, {"format_version": 1, "cohorts": ["ward"]})
    write_json(tmp_path / summary_file("ward"), found | {"format_version": 1, "skipped_checks": [], "held_but_used": 0})
    head, body = render_report(tmp_path).split("</header>")
    assert "rest on recordings that are in doubt" in head
    assert "Batch &lt;b&gt; is odd." in body and "&lt;i&gt;read twice" in body
    assert 'href="intake/ward/rate-1.png"' in body
    assert "warning: Batch <b> is odd." in closing_words(tmp_path)


@pytest.mark.parametrize(
    ("value", "shown"),
    [
        ("https://me:p@ss/word@example.org/files", "https://example.org/files"),
        ("https://example.org/files?sig=abc", "https://example.org/files?REMOVED"),
        ("env MY_TOKEN=abc python --password abc", "env MY_TOKEN=REMOVED python --password REMOVED"),
        ({"a": [{"api_key": 5}], "seed": 5}, {"a": [{"api_key": "REMOVED"}], "seed": 5}),
    ],
)
def test_redaction(value, shown):
    assert redacted(value) == shown


def test_dag_joins_a_foreach_and_drops_implied_arrows():
    deps = {"a": (), "b@1": ("a",), "b@2": ("a",), "c": ("a", "b@2")}
    graph = Graph(Stage(name, "", needs, (name,), (), {}) for name, needs in deps.items())
    assert direct_parents(graph) == {"a": [], "b": ["a"], "c": ["b"]}


def test_dag_has_no_circle_where_a_model_starts_from_a_finished_one():
    deps = {"train@a": (), "finish@a": ("train@a",), "train@b": ("finish@a",), "finish@b": ("train@b",)}
    graph = Graph(Stage(name, "", needs, (name,), (), {}) for name, needs in deps.items())
    assert direct_parents(graph) == {"train": [], "finish": ["train"]}


def test_dag_draws_every_stage_once():
    graph = load_graph(REPOSITORY)
    assert sorted(stage for box in draw_graph(graph).boxes for stage in box.stages) == sorted(graph.stages)
