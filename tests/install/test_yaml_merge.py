"""The merge by key, on small files and on random ones."""

import json

import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from pulsetrace.study.upgrade.yaml_merge import ABSENT, CONFLICT, merge_yaml
from tests.studies import RELEASED_FILES, ROOT

BASE = """\
# Settings.

own: {}  # your cohorts

train:
  # The first model.
  net:
    epochs: 4  # passes
    rate: 0.1
    cap:
  tree: {depth: 3}
gone: 1
"""
OURS = """\
# Settings.

own:  # your cohorts
    ward:
        files:
        - a.csv  # the night
train:
    # The first model.
    net:
        epochs: 4  # enough for us
        rate: 0.5
        cap:
    tree: {depth: 9}
    # Ours.
    tiny: {width: 2}
gone: 1  # why we keep this
"""
THEIRS = """\
# All settings.

own: {}  # cohorts of your own

train:
  # The first model.
  net:
    epochs: 6  # passes
    rate: 0.2  # the peak
    cap:
    seeds: [0, 1]  # new
  tree: {depth: 3, leaves: 8}
"""
MERGED = """\
# All settings.

own:  # cohorts of your own
  ward:
    files:
    - a.csv  # the night
train:
  # The first model.
  net:
    epochs: 6  # enough for us
    rate: 0.5  # the peak
    cap:
    seeds: [0, 1]  # new
  tree:
    depth: 9
    leaves: 8
  # Ours.
  tiny: {width: 2}

# Your comments on lines that an upgrade replaced:
# why we keep this
"""


def yours(path, base, ours, theirs):
    return ours


def test_values_and_comments_of_both_sides_are_kept():
    assert merge_yaml(BASE, OURS, THEIRS, yours) == (MERGED, True)


def test_a_conflict_stands_between_markers_and_the_rest_is_merged():
    text, clean = merge_yaml(BASE, OURS, THEIRS, lambda *sides: CONFLICT)

    assert not clean and "epochs: 6" in text
    assert "<<<<<<< yours\n    rate: 0.5\n=======\n    rate: 0.2  # the peak\n>>>>>>> the release\n" in text


def test_the_users_order_of_keys_is_kept():
    assert merge_yaml("a: 1\nb: 2\n", "b: 2\na: 1\n", "a: 1\nc: 3\nb: 4\n", yours)[0] == "b: 4\na: 1\nc: 3\n"


def test_an_alias_of_a_value_that_the_release_changes_is_not_merged_wrongly():
    with pytest.raises(ValueError, match="does not give the merged values"):
        merge_yaml("a:\n  x: 1\n", "a: &a\n  x: 1\nb: *a\n", "a:\n  x: 2\n", yours)


@pytest.mark.parametrize("name", ["params.yaml", "dvc.yaml", "pulsetrace/study/profiles.yaml"])
def test_an_unedited_file_becomes_the_releases_to_the_byte(name):
    old, new = (RELEASED_FILES / "params.yaml").read_text(), (ROOT / name).read_text()

    assert merge_yaml(old, old, new, yours)[0] == new
    assert merge_yaml(old, new, old, yours)[0] == new


def expected(base, ours, theirs):
    if base == ours:
        return theirs
    if all(isinstance(side, dict) for side in (base, ours, theirs)):
        merged = {key: expected(*(side.get(key, ABSENT) for side in (base, ours, theirs))) for key in ours | theirs}
        return {key: value for key, value in merged.items() if value is not ABSENT}
    return ours


KEYS = st.sampled_from("abc")
LEAVES = st.sampled_from([None, 1, "", "x # y", "two\nlines", [], [1, {"a": None}], "long words " * 12])
FILES = st.dictionaries(KEYS, st.recursive(LEAVES, lambda inner: st.dictionaries(KEYS, inner), max_leaves=6))


@given(st.tuples(FILES, FILES, FILES), st.sampled_from([2, 4]), st.sampled_from([False, None]))
def test_any_three_files_give_the_values_of_a_plain_merge(files, indent, flow):
    files = [file | {"z": [0]} for file in files]
    texts = [yaml.safe_dump(yaml.safe_load(json.dumps(file)), indent=indent, default_flow_style=flow) for file in files]

    assert yaml.safe_load(merge_yaml(*texts, yours)[0]) == expected(*files)
