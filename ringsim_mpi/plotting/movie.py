"""A film of a run's snapshots."""

import contextlib
import shutil
import subprocess
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image, ImageOps

from ringsim_mpi.analysis.output import replacing
from ringsim_mpi.analysis.state import SavedState
from ringsim_mpi.errors import InputError, RingsimError
from ringsim_mpi.plotting.state import state_figure
from ringsim_mpi.plotting.view import Framing, views_of

_SIZE_FOR_A_PILE = 1150, 900
"""The view of a pile changes its shape as that breaks up, but all frames must have one size."""


def write_movie(states: Sequence[SavedState], path: Path, fps: float, framing: Framing) -> None:
    is_gif = path.suffix.lower() == ".gif"
    if not is_gif and not shutil.which("ffmpeg"):
        raise InputError(f"cannot write {path}: an MP4 needs ffmpeg on the PATH; install it, or write a .gif")
    with replacing(path) as partial:
        (_write_gif if is_gif else _write_mp4)(_frames(states, framing), partial, fps)


def _frames(states: Sequence[SavedState], framing: Framing) -> Iterator[Image.Image]:
    size = None
    for state, view in zip(states, views_of(states, framing)):
        figure: Any = state_figure(state, view)
        figure.set_dpi(100)
        figure.canvas.draw()
        frame = Image.fromarray(np.asarray(figure.canvas.buffer_rgba())).convert("RGB")
        size = size or (frame.size if view.subject != "the pile" else _SIZE_FOR_A_PILE)
        yield frame if frame.size == size else ImageOps.pad(frame, size, color="white")
        figure.clear()  # A figure is full of reference cycles, which would keep its images for many frames.


def _write_gif(frames: Iterator[Image.Image], path: Path, fps: float) -> None:
    indexed = (frame.quantize(method=Image.Quantize.MAXCOVERAGE) for frame in frames)
    next(indexed).save(path, "GIF", save_all=True, append_images=indexed, duration=round(1000 / fps), loop=0)


def _write_mp4(frames: Iterator[Image.Image], path: Path, fps: float) -> None:
    # Players need yuv420p, which needs even sides.
    target = "-vf pad=ceil(iw/2)*2:ceil(ih/2)*2:color=white -pix_fmt yuv420p -movflags +faststart -f mp4"
    command = f"ffmpeg -loglevel error -y -f ppm_pipe -framerate {fps} -i - {target}".split()
    with tempfile.TemporaryFile() as log:
        # If ffmpeg stops reading, its status and its log say why.
        with (
            contextlib.suppress(BrokenPipeError),
            subprocess.Popen([*command, f"file:{path}"], stdin=subprocess.PIPE, stderr=log) as coder,
        ):
            assert coder.stdin
            for frame in frames:
                frame.save(coder.stdin, "PPM")
        if coder.wait():
            log.seek(0)
            raise RingsimError(f"ffmpeg failed ({' '.join(log.read().decode(errors='replace').split())}); try a .gif")
