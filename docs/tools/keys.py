"""Make the page of scenario keys from the settings' own classes. Run as a script, this writes docs/keys.md."""

import ast
import inspect
import itertools
import json
import textwrap
import typing
from pathlib import Path

from ringsim_mpi import Scenario
from ringsim_mpi.settings import bodies, contents, sections

PAGE = Path(__file__).parent.parent / "keys.md"
TABLES = {
    "## Seed": ([""], Scenario),
    "## Physics": (["physics."], sections.Physics),
    "## Box": (["box."], sections.BoxSection),
    "## Particles": (["particles."], contents.Table),
    "### Sizes": (["particles."], contents.SphereSizes),
    "### ring_patch": (["particles."], contents.RingPatch),
    "### gas": (["particles."], contents.Gas),
    "### disc": (["particles."], contents.Disc),
    "### rubble_pile": (["particles."], contents.RubblePile),
    "### Star clusters": (["particles."], contents.Cluster),
    "### plummer": (["particles."], contents.Plummer),
    "### galaxies": (["particles."], contents.Galaxies),
    "## Moonlet": (["moonlet."], bodies.Moonlet),
    "## Moon": (["moon."], bodies.Moon),
    "## Central body": (["central."], bodies.Central),
    "## Bodies": (["bodies."], bodies.Body),
    "### Places": (["bodies.", "particles."], bodies.Place),
    "## Time": (["time."], sections.Time),
    "## Gravity": (["gravity."], sections.Gravity),
    "## Collisions": (["collisions."], sections.Collisions),
    "## Output": (["output."], sections.Output),
}
INTRODUCTION = """# Keys

<!-- `make keys` writes this page from the docstrings in ringsim_mpi/settings/. Edit those, and not the page. -->

These are all the keys of a [scenario](scenarios.md). A key such as `box.size` is `size` in the file's table `[box]`.
Where one key can stand instead of another, give only one of them. Setting the other with `--set` replaces it.
"""


def meanings(model):
    """Return the docstrings of the keys that a class itself declares."""
    body = ast.parse(textwrap.dedent(inspect.getsource(model))).body[0].body
    return {
        key.target.id: " ".join(text.value.value.split())
        for key, text in itertools.pairwise(body)
        if isinstance(key, ast.AnnAssign) and isinstance(text, ast.Expr)
    }


def choices(annotation):
    if typing.get_origin(annotation) is typing.Literal:
        return list(typing.get_args(annotation))
    parts = [part for part in typing.get_args(annotation) if part is not type(None)]
    return choices(parts[0]) if len(parts) == 1 else []


def row(prefixes, name, field, meaning):
    has_default = not field.is_required() and field.default is not None
    default = f"`{json.dumps(field.default)}`" if has_default else "needed" * field.is_required()
    if words := [f'`"{word}"`' for word in choices(field.annotation)]:
        meaning += f" It is {' or '.join(filter(None, [', '.join(words[:-1]), words[-1]]))}."
    return f"| {', '.join(f'`{prefix}{name}`' for prefix in prefixes)} | {default} | {meaning} |"


def page():
    parts = [INTRODUCTION]
    for heading, (prefixes, model) in TABLES.items():
        rows = [row(prefixes, name, model.model_fields[name], text) for name, text in meanings(model).items()]
        lead = "" if model is Scenario else f"{' '.join(model.__doc__.split())}\n\n"
        parts.append(f"{heading}\n\n{lead}| key | default | meaning |\n|---|---|---|\n" + "\n".join(rows) + "\n")
    return "\n".join(parts)


if __name__ == "__main__":
    PAGE.write_text(page())
