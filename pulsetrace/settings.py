"""Read and validate sections of params.yaml.

Each section's class is defined beside the code that uses it, and params.yaml explains its keys.
"""

from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BaseModel, ConfigDict, Field, ModelWrapValidatorHandler, ValidationError, model_validator
from ruamel.yaml import YAML, YAMLError

from pulsetrace.errors import PulsetraceError, _closest, did_you_mean

PARAMS = Path("params.yaml")

#: Names of cohorts and models become paths and command arguments.
Name = Annotated[str, Field(pattern=r"^[a-z][a-z0-9_]*$")]
Share = Annotated[float, Field(ge=0, le=1)]
Seed = Annotated[int, Field(ge=0)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    @model_validator(mode="wrap")
    @classmethod
    def _refuse_unknown_keys(cls, values: Any, validate_fields: ModelWrapValidatorHandler[Self]) -> Self:
        """Each unknown key is reported with the closest known one, together with any problems of the known keys."""
        unknown = [key for key in values if key not in cls.model_fields] if isinstance(values, Mapping) else []
        if not unknown:
            return validate_fields(values)
        causes = [f"unknown key '{key}'. {did_you_mean(str(key), cls.model_fields)}" for key in unknown]
        problems: list[Any] = [{"type": "value_error", "input": values, "ctx": {"error": it}} for it in causes]
        try:
            validate_fields({key: value for key, value in values.items() if key not in unknown})
        except ValidationError as error:
            # A key that is missing because it is misspelt is one problem, not two.
            meant = {(_closest(str(key), cls.model_fields),) for key in unknown}
            problems += [it for it in error.errors() if it["type"] != "missing" or it["loc"] not in meant]
        raise ValidationError.from_exception_data(cls.__name__, problems)

    @classmethod
    def parse(cls, values: Any, key: str = "") -> Self:
        """Validate `values`, found under the dotted `key` of params.yaml."""
        try:
            return cls.model_validate(values)
        except ValidationError as error:
            raise PulsetraceError("\n".join(_describe(problem, key) for problem in error.errors())) from None

    @classmethod
    def of_arguments(cls, **values: Any) -> Self:
        """Validate the arguments of a function or command. Error messages then do not mention params.yaml."""
        try:
            return cls.parse(values)
        except PulsetraceError as error:
            raise PulsetraceError(str(error).replace(f"{PARAMS}: ", "")) from None

    @classmethod
    def read(cls, key: str) -> Self:
        """The section under the dotted `key` of the working folder's params.yaml."""
        return cls.parse(read_param(key), key)


def _describe(problem: Mapping[str, Any], key: str) -> str:
    where = ".".join(str(part) for part in (key, *problem["loc"]) if part not in ("", "[key]"))
    if problem["type"] == "value_error":
        cause = str(problem["ctx"]["error"])
    elif problem["type"] == "missing":
        cause = "this key is required."
    elif problem["type"] == "literal_error":
        choices = problem["ctx"]["expected"].replace(" or ", ", ").replace("'", "").split(", ")
        cause = f"{problem['input']!r} is not a choice. {did_you_mean(str(problem['input']), choices)}"
    else:
        cause = f"{problem['msg']}, but it is {problem['input']!r}."
    # A check of several keys gives a line for each problem.
    return "\n".join(f"{PARAMS}: {where}: {line}" if where else f"{PARAMS}: {line}" for line in cause.splitlines())


@cache
def _parse_yaml(text: str) -> Any:
    return YAML(typ="safe").load(text)


def read_params(path: Path = PARAMS) -> dict[str, Any]:
    """Return the whole file, unvalidated. The result is cached and shared, so callers must not change it."""
    try:
        params = _parse_yaml(path.read_text(encoding="utf-8"))
    except FileNotFoundError:
        raise PulsetraceError(f"{path} not found. Run this in a study, or make one with `pulsetrace init`.") from None
    except (YAMLError, UnicodeDecodeError) as error:
        raise PulsetraceError(f"{path} is not valid YAML: {error}") from None
    if not isinstance(params, dict):
        raise PulsetraceError(f"{path} must hold keys and values. Restore it with `git checkout {path}`.")
    return params


def read_param(key: str, path: Path = PARAMS) -> Any:
    """Return the unvalidated value of a dotted key, such as `tables.seed`."""
    value: Any = read_params(path)
    for part in key.split("."):
        if not isinstance(value, dict) or part not in value:
            raise PulsetraceError(f"{path}: {key} is missing.")
        value = value[part]
    return value
