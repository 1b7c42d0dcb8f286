"""This module keeps a run's settings on disk, and finds those that a resumed job should take.

They are in `scenario.toml` for as long as that is as we wrote it. Once the user has written or edited it, it is never
touched, and they go to a hidden record instead. The record also has the text of `scenario.toml` at that moment, so a
resume can tell what the user has edited since from what the command line has changed.
"""

import contextlib
import hashlib
import json
import os
import tomllib
from collections.abc import Collection
from pathlib import Path
from typing import Any, NamedTuple

import tomli_w

from ringsim_mpi.errors import InputError
from ringsim_mpi.io.atomic import write_atomically
from ringsim_mpi.io.ownership import is_ours, sealed
from ringsim_mpi.io.run_directory import RunDirectory
from ringsim_mpi.io.snapshot_reader import SnapshotFile
from ringsim_mpi.io.upgrades import stored_scenario
from ringsim_mpi.scenario.files import PATH_KEYS, parse_scenario, read_scenario, read_text
from ringsim_mpi.scenario.overrides import flattened
from ringsim_mpi.scenario.schema import LENGTH_KEYS, Scenario, as_given, differences, spelled_out

WHAT_CAN_CHANGE = "Only the length, [output] and box.rebalance_every can change"
_CHANGEABLE = ("output", "box.rebalance_every", *(f"time.{key}" for key in LENGTH_KEYS))
_BYTES_DIGESTED = 2**24


class _Record(NamedTuple):
    scenario: Scenario
    users_text: str


def is_changeable(key: str) -> bool:
    """Tell whether a run may go on with another value of this dotted key."""
    return key in _CHANGEABLE or key.startswith("output.")


def changeable_in(scenario: Scenario) -> dict[str, Any]:
    """Return the run's length, its output and its balancing as overrides."""
    return {key: value for key, value in flattened(scenario.model_dump()) if is_changeable(key)}


def length_of(scenario: Scenario) -> dict[str, Any]:
    """Return the run's length as overrides."""
    return {"time": scenario.time.model_dump(include=LENGTH_KEYS)}


def stored_in(directory: RunDirectory) -> Scenario:
    """Return the settings in `scenario.toml`, which an earlier release may have written."""
    settings = read_scenario(directory.scenario)
    try:
        return stored_scenario(settings)
    except InputError as error:
        raise InputError(f"{directory.scenario}: {error}") from None


def may_replace(directory: RunDirectory) -> bool:
    """Tell whether `scenario.toml` is absent or ours. One from before files were sealed matches a snapshot's."""
    path = directory.scenario
    if not os.path.lexists(path) or is_ours(path):
        return True
    if path.is_symlink() or directory.settings_record.exists():
        return False
    with contextlib.suppress(OSError, ValueError):
        text = path.read_bytes().decode()
        snapshots = list(directory.snapshots().values())
        if snapshots and text == tomli_w.dumps(tomllib.loads(text)):
            return stored_in(directory) == SnapshotFile(snapshots[-1]).header.scenario
    return False


def save(directory: RunDirectory, scenario: Scenario) -> None:
    if may_replace(directory):
        write_atomically(directory.scenario, sealed(scenario.to_toml().encode(), directory.scenario))
        directory.settings_record.unlink(missing_ok=True)
    else:
        record = {"scenario": scenario.model_dump(exclude_none=True), "users_text": text_if_any(directory.scenario)}
        write_atomically(directory.settings_record, json.dumps(record, indent=2) + "\n")


def last_run_with(directory: RunDirectory) -> Scenario | None:
    """Return the last job's settings, or None if `scenario.toml` was edited or lost and only snapshots know them."""
    if record := _read_record(directory):
        return record.scenario
    return stored_in(directory) if is_ours(directory.scenario) else None


def wanted(directory: RunDirectory, overrides: dict[str, Any]) -> Scenario | None:
    """Return the last job's settings with the user's edits and then `overrides`, or None if only snapshots know."""
    path = directory.scenario
    record = _read_record(directory)
    if record is None:
        return stored_in(directory).replace(overrides) if path.exists() else None
    if not path.exists() or (text := text_if_any(path)) == record.users_text:
        return record.scenario.replace(overrides)
    before = {}
    now = dict(flattened(parse_scenario(text, path)))
    with contextlib.suppress(InputError):
        before = dict(flattened(parse_scenario(record.users_text, path)))
    edits = {key: now.get(key) for key in before | now if now.get(key) != before.get(key)}
    try:
        return record.scenario.replace(edits).replace(overrides)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def save_request(directory: RunDirectory, scenario: Scenario) -> None:
    """Keep the settings that a new run was asked for with, but for those that may change later."""
    request = spelled_out(scenario).replace(dict.fromkeys(_CHANGEABLE)).to_toml()
    write_atomically(directory.request, request + "".join(source_notes(scenario).values()))


def require_same_request(directory: RunDirectory, scenario: Scenario, functions: Collection[str]) -> None:
    """Refuse a request for another run than the one that is there. `functions` are the names of a script's own.

    Each key may be as the run was asked for with, or as set-up has chosen it. A file of particles may have moved.
    """
    known = [last_run_with(directory)]
    own_functions = functions
    with contextlib.suppress(InputError):
        known.append(Scenario.load(directory.request))
    if snapshots := list(directory.snapshots().values()):
        with contextlib.suppress(InputError):
            header = SnapshotFile(snapshots[-1]).header
            known.append(header.scenario)
            own_functions = header.state["own_functions"]
    holds = f"{directory.path} holds a run"
    forms = [form for each in known if each for form in (each, as_given(each))]
    request = text_if_any(directory.request)
    notes = source_notes(scenario)
    asked = spelled_out(scenario)
    moved = {key for key, note in notes.items() if note in request}
    if forms and (changed := set.intersection(*(set(differences(form, asked)) for form in forms)) - moved):
        raise InputError(f"{holds} with another {min(changed)}. {WHAT_CAN_CHANGE}: choose another output")
    for key, note in notes.items():
        if f"\n# {key} " in request and note not in request:
            raise InputError(f"{holds} that began when {key} held other particles: choose another output")
    if missing := set(own_functions) - set(functions):
        raise InputError(f"{holds} with your own {min(missing)}: pass it again")
    if added := set(functions) - set(own_functions):
        raise InputError(f"{holds} without your own {min(added)}: choose another output")


def source_notes(scenario: Scenario) -> dict[str, str]:
    """Return a comment for each file of particles that can be read, with a digest of its size and of its start.

    A change far into a very large file goes unseen.
    """
    notes = {}
    for key, path in flattened(scenario.model_dump(include={"particles", "box"})):
        if key in PATH_KEYS and isinstance(path, str):
            with contextlib.suppress(OSError), Path(path).open("rb") as file:
                digest = hashlib.sha256(file.read(_BYTES_DIGESTED)).hexdigest()[:16]
                notes[key] = f"\n# {key} {file.seek(0, os.SEEK_END)} {digest}\n"
    return notes


def text_if_any(path: Path) -> str:
    """Return a file's text, which is empty if the file cannot be read."""
    with contextlib.suppress(InputError):
        return read_text(path)
    return ""


def _read_record(directory: RunDirectory) -> _Record | None:
    path = directory.settings_record
    try:
        record = json.loads(path.read_bytes())
        return _Record(stored_scenario(record["scenario"]), record["users_text"])
    except FileNotFoundError:
        return None
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(f"cannot read the run's settings from {path}: {error}") from None
