"""Every name in the Python reference has a whole NumPy-style docstring, with examples whose output is right."""

import doctest
import inspect
import re

import pytest

from pulsetrace.model import baselines
from scripts._python_reference import methods, properties, public_names, sections
from tests.scoring.conftest import mirrored  # noqa: F401

NAMES = public_names()
CLASSES = {name: thing for name, thing in NAMES.items() if inspect.isclass(thing)}
METHODS = {f"{name}.{key}": method for name, kind in CLASSES.items() for key, method in methods(kind).items()}
ALL = NAMES | METHODS
FUNCTIONS = {name: thing for name, thing in ALL.items() if name not in CLASSES}


def examples(name):
    """With no names defined, so that each docstring must import what it uses."""
    return doctest.DocTestParser().get_doctest(inspect.getdoc(ALL[name]) or "", {}, name, None, None)


def code(name):
    return "".join(example.source for example in examples(name).examples)


def described(thing, section):
    return [item.name for item in sections(thing).get(section, ()) if item.annotation and item.description]


def run_examples(name):
    report = []
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    failed, attempted = runner.run(examples(name), out=report.append)
    assert attempted and not failed, "".join(report)


NEED_COHORTS = [name for name in ALL if any(f'"{cohort}"' in code(name) for cohort in baselines.index()["cohorts"])]


@pytest.mark.parametrize("name", [name for name in ALL if name not in NEED_COHORTS])
def test_examples(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PULSETRACE_CACHE", str(tmp_path / "cache"))
    run_examples(name)


@pytest.mark.xdist_group("scoring")
@pytest.mark.usefixtures("mirrored")
@pytest.mark.parametrize("name", NEED_COHORTS)
def test_examples_on_the_open_cohorts(name):
    run_examples(name)


@pytest.mark.parametrize("name", ALL)
def test_each_name_has_a_description_and_an_example_with_output(name):
    assert {"text", "examples"} <= sections(ALL[name]).keys()
    assert any(example.want for example in examples(name).examples)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_describes_its_parameters_and_result_and_is_called_in_its_example(name):
    function = FUNCTIONS[name]
    signature = inspect.signature(function)
    assert described(function, "parameters") == [one for one in signature.parameters if one != "self"]
    assert ("returns" in sections(function)) == (signature.return_annotation is not None)
    assert f".{function.__name__}(" in code(name)


@pytest.mark.parametrize("name", CLASSES)
def test_a_class_describes_its_attributes_and_shows_them_in_its_example(name):
    kind = CLASSES[name]
    assigned = re.findall(r"self\.(\w+)(?:: .+)? = ", inspect.getsource(kind))
    attributes = {one for one in (*inspect.get_annotations(kind), *assigned) if not one.startswith("_")}
    assert {*described(kind, "parameters"), *described(kind, "attributes")} == attributes
    assert [key for key, one in properties(kind).items() if not one.__doc__] == []
    assert [one for one in (*attributes, *properties(kind)) if not re.search(rf"\.{one}\b|\b{one}=", code(name))] == []
