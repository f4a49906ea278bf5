"""Sphinx's settings for `make doc`."""

import re
from typing import Any

import sklearn_subgroups

project = "sklearn_subgroups"
release = sklearn_subgroups.__version__
copyright = "The sklearn_subgroups developers"

extensions = [
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx_gallery.gen_gallery",
]
exclude_patterns = ["templates"]
templates_path = ["templates"]
myst_heading_anchors = 3
smartquotes = False  # quoted values are there to be copied
toc_object_entries_show_parents = "hide"

autodoc_typehints = "none"
numpydoc_show_class_members = False

sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "gallery",
    "filename_pattern": r"\.py$",
    "within_subsection_order": "FileNameSortKey",
    "run_stale_examples": True,
    "write_computation_times": False,
    "download_all_examples": False,
}

html_theme = "pydata_sphinx_theme"
html_title = project
html_show_sourcelink = False
html_static_path = ["static"]
html_css_files = ["manual.css"]
html_theme_options = {
    "header_links_before_dropdown": 7,
    "navigation_with_keys": False,
    "secondary_sidebar_items": {"**": ["page-toc"], "choosing": [], "validity": []},
}
html_sidebars = {page: [] for page in ("index", "start", "validity", "speed", "contributing")}


def link_to_gallery(app: Any, name: str, source: list[str]) -> None:
    """The pages link to the examples' files, so that they also read well unbuilt."""
    source[0] = re.sub(r"\]\(\.\./examples/(\w+)\.py\)", r"](gallery/\1.rst)", source[0])
    source[0] = source[0].replace("](../", "](path:../")  # any other file is a download


def skip_plumbing(app: Any, what: str, name: str, *_: Any) -> bool | None:
    """scikit-learn's own manual covers these."""
    is_plumbing = re.fullmatch(r"set_\w+_request|get_metadata_routing|set_(output|callbacks)", name)
    return True if is_plumbing else None


def setup(app: Any) -> None:
    app.connect("source-read", link_to_gallery)
    app.connect("autodoc-skip-member", skip_plumbing)
