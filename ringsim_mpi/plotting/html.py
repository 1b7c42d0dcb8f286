"""Pages are made from the templates in `page/`, which escape every text that they are given."""

import base64
import json
from typing import Any

import jinja2

from ringsim_mpi.plotting.canvas import rendered
from ringsim_mpi.version import VERSION

_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("ringsim_mpi.plotting", "page"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    keep_trailing_newline=True,
)
_TEMPLATES.globals["version"] = VERSION
_TEMPLATES.filters["png"] = lambda figure: base64.b64encode(rendered(figure)).decode()
_TEMPLATES.filters["setting"] = lambda value: value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def page(template: str, **values: Any) -> str:
    return _TEMPLATES.get_template(template).render(values)
