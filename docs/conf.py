"""Sphinx builds the site from the manual's Markdown. The site needs no network."""

import sys
from pathlib import Path

import ringsim_mpi

sys.path.append(str(Path(__file__).parent / "tools"))

project = html_title = "ringsim_mpi"
release = ringsim_mpi.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "formulas"]
exclude_patterns = ["tools"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
default_role = "code"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
toc_object_entries_show_parents = "hide"
html_theme = "furo"
html_show_copyright = html_copy_source = False
html_show_search_summary = False  # A browser may not fetch the excerpts from files.
html_math_renderer = "outlines"
html_static_path = ["tools/site.css"]
html_css_files = ["site.css"]
