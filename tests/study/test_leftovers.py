"""Outputs of stages that have left the graph, in a small real DVC project."""

import yaml

from pulsetrace.graph import load_graph
from pulsetrace.study._check.leftovers import clear_leftovers
from tests.studies import run


def write_graph(root, models):
    predict = {"cmd": "mkdir -p out/${item} && echo ${item} | tee out/${item}/p > out/${item}.csv"}
    predict["outs"] = ["out/${item}", "out/${item}.csv"]
    stages = {"predict": {"foreach": models, "do": predict}, "tables": {"cmd": "true", "deps": ["out"]}}
    (root / "dvc.yaml").write_text(yaml.safe_dump({"stages": stages}))


def test_only_a_recorded_output_that_the_cache_holds_is_deleted(tmp_path, capsys):
    run(tmp_path, "dvc", "init", "--no-scm")
    write_graph(tmp_path, ["kept", "removed", "edited"])
    run(tmp_path, "dvc", "repro")
    (tmp_path / "out/edited/p").write_text("the user's own work")
    (tmp_path / "out/mine").mkdir()
    write_graph(tmp_path, ["kept"])
    (killed := tmp_path / "data/windows/.partial-removed").mkdir(parents=True)

    clear_leftovers(tmp_path, load_graph(tmp_path))

    assert {path.name for path in (tmp_path / "out").iterdir()} == {"kept", "kept.csv", "edited", "mine"}
    assert not killed.exists()
    assert "warning: no stage makes out/edited now" in capsys.readouterr().err
