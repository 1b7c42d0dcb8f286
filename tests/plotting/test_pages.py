"""The templates are packaged, and a user's text stays text in them."""

import html
import tomllib

from ringsim_mpi.plotting.html import page
from tests.plotting.test_report import MARKUP
from tests.support import ROOT


def test_a_runs_short_page_shows_markup_as_text_and_runs_no_script():
    texts = dict.fromkeys(("title", "status", "picture", "study"), MARKUP)
    made = page("run.html", warnings=[MARKUP], files=[MARKUP], **texts)
    assert "<img src=x" not in made and "script-src" not in made and "default-src 'none'" in made
    assert html.unescape(made).count(MARKUP) == 8


def test_every_template_is_package_data():
    package = ROOT / "ringsim_mpi"
    patterns = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["package-data"]["ringsim_mpi"]
    packaged = {path for pattern in patterns for path in package.glob(pattern)}
    assert package / "plotting/page/base.html" in packaged and set(package.glob("plotting/page/**/*.*")) <= packaged
