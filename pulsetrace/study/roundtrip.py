"""Edit a YAML file and keep its comments."""

from collections.abc import Iterator
from contextlib import contextmanager
from io import StringIO
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML

from pulsetrace.files import write_text


def roundtrip_yaml() -> YAML:
    yaml = YAML()
    yaml.width = 4096
    yaml.preserve_quotes = True
    yaml.indent(mapping=2, sequence=4, offset=2)
    yaml.representer.add_representer(type(None), lambda out, _: out.represent_scalar("tag:yaml.org,2002:null", "null"))
    return yaml


@contextmanager
def edit_yaml(path: Path) -> Iterator[Any]:
    yaml = roundtrip_yaml()
    content = yaml.load(path.read_text(encoding="utf-8"))
    yield content
    text = StringIO()
    yaml.dump(content, text)
    write_text(path, text.getvalue())
