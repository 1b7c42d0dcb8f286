"""JSON for other programs to read, which know no NaN and no infinity."""

import json
from typing import Any


def as_json_text(value: Any, indent: int | None = None) -> str:
    """Return a value as JSON, with null for each number that is not finite."""
    return json.dumps(json.loads(json.dumps(value), parse_constant=lambda _: None), indent=indent)
