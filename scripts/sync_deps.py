"""Rewrite the .py files under each stage's `deps` in dvc.yaml from the stage's real imports."""

from pathlib import Path

from pulsetrace.study.imports import stage_files
from pulsetrace.study.roundtrip import edit_yaml


def main() -> None:
    with edit_yaml(Path("dvc.yaml")) as graph:
        for definition in graph["stages"].values():
            stage = definition.get("do", definition)
            kept = [dep for dep in stage["deps"] if "${" in dep or not dep.endswith(".py")]
            files = [
                file
                for file in stage_files(stage["cmd"], Path())
                if not any(Path(file).is_relative_to(dep) for dep in kept)
            ]
            stage["deps"] = kept + files


if __name__ == "__main__":
    main()
