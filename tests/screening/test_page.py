"""`--report`: where it may write, and the page in Chromium."""

import re
import shutil
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import expect

from pulsetrace.recordings.channel import Start
from pulsetrace.recordings.reading import read_file
from pulsetrace.screening import command
from tests.browser import chromium
from tests.recordings.signals import ecg, save, table
from tests.screening.standin import FS_HZ, leaning_to_af, recording, run, uneven_pulse

pytestmark = pytest.mark.xdist_group("screening")
#: With its folder, since a name cannot hold the slash of a closing tag.
MARKUP = "<!--<script></script><img src=x onerror=alert(1)>\"'&amp;{{7*7}}.csv"
LETTERS = "nAnnnAAAAnn?-nn"


@pytest.fixture(scope="module")
def browser():
    with chromium() as launched:
        yield launched


@pytest.fixture
def report(browser, detector):
    """Opens the report of some files, in a zone of its own. The page may ask for nothing, and may raise no error."""
    page, events = browser.new_page(offline=True, timezone_id="Asia/Tokyo"), []
    address = Path("out/r.html").absolute().as_uri()
    page.on("request", lambda request: request.url == address or events.append(request.url))
    for kind in ("pageerror", "console", "dialog"):
        page.on(kind, lambda event: events.append(event))

    def opened(*arguments):
        run(*arguments, "--report", "out/r.html")
        page.goto(address)
        return page

    yield opened
    page.close()
    assert events == []


def intervals_ms(page):
    return [int(ms) for ms in re.findall(r"\d+", page.locator(".beats").inner_text().partition(":")[2])]


def test_choosing_a_window_shows_its_wave_beats_and_intervals(report):
    page = report(str(save(Path(), table("time,ppg", *recording(LETTERS)))))
    when, verdict, slider = page.locator(".when"), page.locator(".verdict"), page.get_by_role("slider")
    assert page.locator(".headline").inner_text() == "AF found"
    assert (when.inner_text(), verdict.inner_text()[-26:]) == ("0:02:05 to 0:02:30", "It lies in episode 1 of 1.")
    assert intervals_ms(page)[1:] == pytest.approx([333] * (len(intervals_ms(page)) - 1), abs=16)
    fast = page.locator(".wave .line").get_attribute("d")

    page.keyboard.press("Tab")
    page.keyboard.press("ArrowLeft")
    assert slider.get_attribute("aria-valuetext") == "0:01:40 to 0:02:05, Non-AF"
    assert intervals_ms(page) == pytest.approx([1000] * 24, abs=16)
    assert page.locator(".wave .beat").get_attribute("d").count("M") == 25
    assert page.locator(".wave .line").get_attribute("d") != fast

    for key in ("Tab", "Tab", "Tab", "Enter", "Enter"):  # the previous AF window, and then there is none
        page.keyboard.press(key)
    assert when.inner_text() == "0:00:25 to 0:00:50" and "It is isolated" in verdict.inner_text()

    for kind, words in (("unsure", "is above the threshold of 0.05"), ("no_signal", "The signal is flat here")):
        page.locator(f".overview .band.{kind}").click()
        assert words in verdict.inner_text()
    assert intervals_ms(page) == []


def test_an_irregular_pulse_is_told_and_its_windows_can_be_chosen(report, detector, monkeypatch):
    monkeypatch.setattr(detector, "predict_piece", leaning_to_af)
    np.save("ppg.npy", uneven_pulse(4))
    page = report("ppg.npy", "--fs", str(FS_HZ))
    assert page.locator(".headline").inner_text() == "Irregular pulse, AF not confirmed"
    assert "so can premature beats. Ask for an ECG" in page.locator("header").inner_text()
    assert page.locator(".irregular button").all_inner_texts() == ["0:00:00", "0:00:25", "0:00:50", "0:01:15"]
    page.get_by_role("button", name="0:00:50").click()
    assert page.locator(".when").inner_text() == "0:00:50 to 0:01:15"
    assert page.locator(".verdict").inner_text().endswith("The pulse is clear and irregular.")


def test_an_ecg_is_named_and_its_wave_is_shown(report, detector, monkeypatch):
    monkeypatch.setattr(detector, "predict_piece", leaning_to_af)
    times_s = recording("nnn")[0]
    page = report(str(save(Path(), table("time,ppg", times_s, ecg(times_s)))))
    assert page.locator(".headline").inner_text() == "Not a pulse wave"
    assert page.locator(".verdict").inner_text() == "No signal. The signal looks like an ECG."
    assert page.locator(".wave .line").get_attribute("d").count("L") == 25 * 32 - 1


def test_names_stay_text_and_each_file_has_its_section(report):
    Path(MARKUP).parent.mkdir()
    shutil.copy("a.csv", MARKUP)
    save(Path(), table("time,ppg <b>x</b>", *recording("A")), "spot.csv")
    page = report(MARKUP, f"gone {MARKUP}", "spot.csv")
    assert page.locator(".file").all_inner_texts() == page.locator("td a").all_inner_texts() == [MARKUP, "spot.csv"]
    assert f"gone {MARKUP}" in page.locator("main > .warning").inner_text()
    assert page.locator("img, b").count() == 0
    page.get_by_role("link", name="spot.csv").click()
    expect(page.locator("#recording-2 .verdict")).to_contain_text("AF. The probability of AF is 0.990.")
    assert "A spot check" in page.locator("#recording-2 header").inner_text()
    assert report(MARKUP).title() == f"{MARKUP}: AF screening"


def test_a_day_has_clock_times_and_a_small_page(report, monkeypatch):
    np.save("day.npy", np.tile(recording("n" * 3 + "A" * 6 + "n" * 135)[1], 24))
    start = Start(datetime(2024, 2, 28, 22, 0, 10, tzinfo=UTC))
    monkeypatch.setattr(command, "read_file", lambda *given, **more: replace(read_file(*given, **more), started=start))
    page = report("day.npy", "--fs", str(FS_HZ))
    assert Path("out/r.html").stat().st_size < 5e6 and page.locator("*").count() < 500
    assert {"2024-02-29", "06:00"} <= set(page.locator(".overview text").all_text_contents())
    page.get_by_role("button", name="2024-02-29 01:01:25").click()
    assert page.locator(".when").inner_text() == "2024-02-29, 01:01:25 to 01:01:50 UTC (3:01:15 from the start)"
    page.locator(".nearby .band.af").click(position={"x": 21, "y": 5})  # the second window of that episode
    assert page.locator(".when").inner_text().startswith("2024-02-29, 01:01:50")
    page.keyboard.press("End")
    assert page.get_by_role("slider").get_attribute("aria-valuenow") == "3456"
    page.set_viewport_size({"width": 360, "height": 700})
    page.wait_for_selector(".overview svg[width='328']")
    assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_a_report_replaces_only_an_earlier_report(detector):
    assert [run("a.csv", "--report", "r.html").exit_code for _ in range(2)] == [0, 0]
    shutil.copy("a.csv", "data.html")
    Path("link.html").symlink_to("a.csv")
    before = {path: path.read_bytes() for path in Path().glob("*.*")}
    for arguments, message in (
        (["--report", "a.csv", "data.html"], "ends in .html"),
        (["data.html", "--report", "./data.html"], "one of the recordings"),
        (["a.csv", "--report", "link.html"], "one of the recordings"),
        (["a.csv", "r.html", "--report", "r.html"], "one of the recordings"),
        (["a.csv", "--report", "data.html"], "not an earlier report"),
    ):
        assert message in str(run(*arguments).exception)
    assert "r.html was not written" in run("gone.csv", "--report", "r.html").stderr
    assert {path: path.read_bytes() for path in Path().glob("*.*")} == before


def test_a_report_that_cannot_be_written_loses_no_result(detector):
    result = run("a.csv", "--format", "csv", "--report", "a.csv/r.html")
    assert result.exit_code == 1 and len(result.stdout.splitlines()) == 7 and "cannot be written" in result.stderr
