"""Edit a YAML file and keep its comments."""

from collections.abc import Iterator
from contextlib import contextmanager
from io import StringIO
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML

from pulsetrace.files import write_text


def roundtrip_yaml() -> YAML:
    """Return a YAML reader and writer that keeps comments and quotes, and indents as the project's files do."""
    yaml = YAML()
    yaml.width = 4096
    yaml.preserve_quotes = True
    yaml.indent(mapping=2, sequence=4, offset=2)
    yaml.representer.add_representer(type(None), lambda out, _: out.represent_scalar("tag:yaml.org,2002:null", "null"))
    return yaml


def yaml_text(content: Any) -> str:
    text = StringIO()
    roundtrip_yaml().dump(content, text)
    return text.getvalue()


def flow_text(value: Any) -> str:
    """A value as YAML on one line, such as `[a, b]`."""
    yaml, text = YAML(typ="safe", pure=True), StringIO()
    yaml.width, yaml.default_flow_style = 1_000_000, True
    yaml.sort_base_mapping_type_on_output = False  # type: ignore[assignment]
    yaml.dump({"key": value}, text)  # a lone number or word would be followed by an end-of-document mark
    return text.getvalue().strip().removeprefix("{key: ").removesuffix("}")


@contextmanager
def edit_yaml(path: Path) -> Iterator[Any]:
    """Yield the file's contents for editing, and write them back if the block succeeds."""
    content = roundtrip_yaml().load(path.read_text(encoding="utf-8"))
    yield content
    write_text(path, yaml_text(content))
