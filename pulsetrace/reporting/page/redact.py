"""Remove secrets from settings before they are shown in the report."""

import re
from typing import Any

REMOVED = "REMOVED"
_SECRET_NAME = r"[\w-]*(?:token|secret|password|passwd|credential|api[_-]?key)[\w-]*"
_RULES = (
    # Greedy, because people paste passwords with an unescaped @ or /.
    (re.compile(r"(?<=://)\S+@"), ""),
    (re.compile(r"(://[^\s?#]*[?#])\S+"), rf"\1{REMOVED}"),
    (re.compile(rf"(?i)({_SECRET_NAME}=|--{_SECRET_NAME}\s+)\S+"), rf"\1{REMOVED}"),
)


def redacted(value: Any) -> Any:
    """Return a copy of the settings without secrets.

    This removes a URL's user, password, query and fragment, and the value of any key or flag that is named like a
    secret.
    """
    if isinstance(value, dict):
        secret = {key for key in value if re.fullmatch(_SECRET_NAME, str(key), re.IGNORECASE)}
        return {key: REMOVED if key in secret else redacted(inner) for key, inner in value.items()}
    if isinstance(value, list):
        return [redacted(inner) for inner in value]
    if isinstance(value, str):
        for pattern, replacement in _RULES:
            value = pattern.sub(replacement, value)
    return value
