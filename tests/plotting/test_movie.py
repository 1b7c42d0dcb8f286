import shutil
import subprocess

import numpy as np
import pytest
from PIL import Image, ImageSequence

import ringsim_mpi as rs
from tests.analysis.planted import run_directory
from tests.analysis.program import call, refusal
from tests.support import SPACE, scenario


@pytest.fixture
def run(tmp_path):
    """One sphere that leaves the origin at a steady speed, with no box to fix the view."""
    states = {step: rs.Particles(position=[[step, 0, 0]], radius=0.5) for step in range(5)}
    return run_directory(tmp_path / "run", scenario(SPACE), states)


def test_without_ffmpeg_the_film_is_a_gif_with_a_fixed_view(run, monkeypatch):
    monkeypatch.setenv("PATH", "")
    call("movie", run, "--frames", 3, "--fps", 4)
    with Image.open(run / "movie.gif") as film:
        assert film.info["duration"] == 250
        frames = [np.asarray(frame.convert("RGB"), int) for frame in ImageSequence.Iterator(film)]
    first, middle, last = (np.nonzero(frame[..., 2] - frame[..., 0] > 40)[1].mean() for frame in frames)
    assert middle - first > 100 and last - middle == pytest.approx(middle - first, abs=3)
    assert "needs ffmpeg" in refusal("movie", run, "--output", run / "film.mp4")


@pytest.mark.skipif(not shutil.which("ffprobe"), reason="ffmpeg is not installed")
def test_with_ffmpeg_the_film_is_an_mp4(run):
    call("movie", run, "--frames", 2)
    probe = ["ffprobe", "-v", "error", "-count_frames", "-show_entries", "stream=pix_fmt,nb_read_frames", "-of", "csv"]
    assert subprocess.check_output([*probe, run / "movie.mp4"], text=True).strip() == "stream,yuv420p,2"


def test_a_failing_ffmpeg_is_quoted_and_leaves_the_old_film(run, tmp_path, monkeypatch):
    (tmp_path / "ffmpeg").write_text("#!/bin/sh\necho 'no encoder' >&2\nexit 1\n")
    (tmp_path / "ffmpeg").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    (run / "movie.mp4").write_text("old")
    assert "no encoder" in call("movie", run, status=1).stderr
    assert (run / "movie.mp4").read_text() == "old"


def test_a_film_needs_a_snapshot_and_a_possible_rate(run, tmp_path):
    assert "no whole snapshot" in refusal("movie", run_directory(tmp_path / "begun", scenario(SPACE), {}))
    assert "--fps" in refusal("movie", run, "--fps", 0)
