"""The Makefile, in a project with no requirements, whose `dvc` and `pulsetrace` only say how they were started."""

import os
import re
import shutil
import sys

import pytest

from tests.studies import ROOT, run

BACKEND = """\
import zipfile

def build_editable(wheel_directory, config_settings=None, metadata_directory=None):
    with zipfile.ZipFile(f"{wheel_directory}/toy-1-py3-none-any.whl", "w") as wheel:
        wheel.writestr("toy-1.dist-info/METADATA", "Metadata-Version: 2.1\\nName: toy\\nVersion: 1\\n")
        wheel.writestr("toy-1.dist-info/WHEEL", "Wheel-Version: 1.0\\nRoot-Is-Purelib: true\\nTag: py3-none-any\\n")
        wheel.writestr("toy-1.dist-info/RECORD", "")
    return "toy-1-py3-none-any.whl"
"""
TOOL = "import shutil, sys; print('started', *sys.argv[1:], 'with', shutil.which('python'))"


@pytest.fixture
def project(tmp_path):
    folder = tmp_path / "my study"
    folder.mkdir()
    shutil.copyfile(ROOT / "Makefile", folder / "Makefile")
    build = '[build-system]\nrequires = []\nbuild-backend = "backend"\nbackend-path = ["."]\n'
    files = {"requirements.lock": "pip\n", "pyproject.toml": build, "backend.py": BACKEND}
    for name, text in (files | {"dvc.py": TOOL, "pulsetrace.py": TOOL}).items():
        (folder / name).write_text(text)
    return folder


def make(project, *words, python=sys.executable, check=True):
    # PATH on the command line overrules what the Makefile exports, as Apple's make does when it looks for a program.
    command = ["make", f"PYTHON={python}", f"PATH={os.defpath}", *words]
    return run(project, *command, check=check, PIP_NO_INDEX="1", PIP_DISABLE_PIP_VERSION_CHECK="1")


def fake_python(path, setup):
    """This interpreter, after the statements `setup`."""
    path.parent.mkdir(parents=True, exist_ok=True)
    program = f"import platform, sys; {setup}; exec(sys.argv[2]) if sys.argv[1] == '-c' else print('Python 3.9.6')"
    path.write_text(f'#!/bin/sh\nexec "{sys.executable}" -c "{program}" "$@"\n')
    path.chmod(0o755)
    return path


def test_repro_replaces_a_venv_of_an_old_python_and_finishes_an_interrupted_one(project):
    fake_python(project / ".venv/bin/python", "sys.version_info = (3, 9, 6)")
    (project / ".venv/.installed").touch()
    (project / "requirements.lock").write_text("./absent\n")

    assert make(project, "repro", check=False).returncode != 0
    assert not (project / ".venv/.installed").exists()

    (project / "requirements.lock").write_text("pip\n")
    done = make(project, "repro", "PROFILE=smoke")

    assert "Creating .venv" not in done.stdout and list(project.glob(".venv/lib/*/site-packages/toy-1.dist-info"))
    assert "started profile smoke" in done.stdout
    assert f"started repro with {project}/.venv/bin/python" in done.stdout
    assert "Installing" not in make(project, "repro", python="absent").stdout

    (project / ".venv/bin/python").unlink()
    (project / ".venv/bin/python").symlink_to("/a/python/that/was/removed")
    assert "-m venv --clear" in make(project, "--dry-run", "venv").stdout


@pytest.mark.parametrize(
    ("setup", "message"),
    [
        ("sys.version_info = (3, 9, 6)", "needs Python 3.11 to 3.14, .* is Python 3.9.6"),
        ("sys.version_info = (3, 15, 0)", "needs Python 3.11 to 3.14, .* make repro PYTHON=python3.13"),
        ("platform.mac_ver = lambda: ('13.6.1', (), 'arm64')", "needs macOS 14 or later"),
        ("platform.system, platform.machine = lambda: 'Darwin', lambda: 'x86_64'", "Intel Macs"),
        (None, "is not installed"),
    ],
)
def test_a_python_that_cannot_serve_is_refused_before_anything_is_made(project, tmp_path, setup, message):
    python = fake_python(tmp_path / "python3", setup) if setup else "absent"

    done = make(project, "repro", python=python, check=False)

    assert done.returncode != 0 and re.search(message, done.stderr)
    assert not (project / ".venv").exists()


def test_deps_says_that_it_is_not_needed_and_installs_nothing(project):
    assert "no longer needed" in make(project, "deps").stdout
    assert not (project / ".venv").exists()


def test_the_makefile_asks_for_the_python_that_the_package_does():
    pins = re.search(r'requires-python = ">=3\.(\d+),<3\.(\d+)"', (ROOT / "pyproject.toml").read_text())

    assert f"(3, {pins[1]}) <= sys.version_info[:2] <= (3, {int(pins[2]) - 1})" in (ROOT / "Makefile").read_text()
