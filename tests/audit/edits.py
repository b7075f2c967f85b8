import json
from contextlib import contextmanager


def read_json(path):
    return json.loads(path.read_text())


@contextmanager
def edit_json(path):
    content = read_json(path)
    yield content
    path.write_text(json.dumps(content))


def split_subjects(study):
    return read_json(study / "data/split/split.json")["subjects"]
