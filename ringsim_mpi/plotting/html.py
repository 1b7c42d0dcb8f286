"""These parts make up the pages of a run and of a study. Each escapes the text that it is given."""

import base64
import json
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from importlib import resources
from typing import Any

from matplotlib.figure import Figure

from ringsim_mpi.plotting.canvas import rendered


def asset(name: str) -> str:
    return (resources.files("ringsim_mpi.plotting") / "page" / name).read_text(encoding="utf-8")


def tiles(values: Mapping[str, str]) -> str:
    return "".join(f"<div><dt>{escape(name)}</dt><dd>{escape(value)}</dd></div>" for name, value in values.items())


def html_table(rows: Iterable[Sequence[str]], classes: Mapping[int, str] | None = None) -> str:
    """The first column holds the rows' names. `classes` are for the others, by their numbers."""
    starts = {column: f'<td class="{name}">' for column, name in (classes or {}).items()}
    lines = (
        f"<tr><th>{escape(name)}</th>"
        + "".join(f"{starts.get(column, '<td>')}{escape(cell)}</td>" for column, cell in enumerate(cells, 1))
        + "</tr>"
        for name, *cells in rows
    )
    return f"<table>{''.join(lines)}</table>"


def figure_section(title: str, name: str, figure: Figure) -> str:
    title, source = escape(title), base64.b64encode(rendered(figure)).decode()
    image = f'<img id="{escape(name)}" alt="{title}" src="data:image/png;base64,{source}">'
    return f"<section><h2>{title}</h2>{image}</section>"


def settings_tables(scenario: dict[str, Any]) -> str:
    tables = {"general": {key: value for key, value in scenario.items() if not isinstance(value, dict)}}
    tables |= {key: value for key, value in scenario.items() if isinstance(value, dict) and value}
    return "".join(
        f"<div><h3>{escape(name)}</h3>{html_table((key, _shown(value)) for key, value in table.items())}</div>"
        for name, table in tables.items()
    )


def _shown(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
