"""A point's folder is named by its values, which may be the paths of files. Those change when a project is moved."""

import contextlib
from collections.abc import Sequence
from pathlib import Path

from ringsim_mpi.errors import InputError
from ringsim_mpi.io.run_directory import RunDirectory
from ringsim_mpi.io.run_settings import source_notes
from ringsim_mpi.scenario.files import PATH_KEYS, read_text
from ringsim_mpi.scenario.schema import Scenario, differences, spelled_out
from ringsim_mpi.study.grid import Point


def with_earlier_folders(points: Sequence[Point], output: Path) -> list[Point]:
    """Give each point that has no folder one that was made for the same values, from files with the same content."""
    if not points[0].values.keys() & set(PATH_KEYS):
        return list(points)
    claimed = {point.folder for point in points}
    spare = {}
    earlier = {}
    for run in sorted(output.glob("*/seed=*")):
        if run.parent.name not in claimed and run.parent.name not in spare:
            with contextlib.suppress(InputError):
                spare[run.parent.name] = read_text(request := RunDirectory(run).request), Scenario.load(request)
    for point in (point for point in points if not (point.refinement or (output / point.folder).exists())):
        notes = source_notes(point.scenario)
        asked = spelled_out(point.scenario)
        for name, (text, stored) in spare.items():
            moved = {key for key, note in notes.items() if note in text}
            if moved and set(differences(stored, asked)) <= {"seed", *moved}:
                earlier[point.folder] = name
                del spare[name]
                break
    parts = [point.folder.partition("/") for point in points]
    return [
        point._replace(folder=earlier.get(top, top) + slash + rest) for point, (top, slash, rest) in zip(points, parts)
    ]
