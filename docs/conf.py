"""The Sphinx site. `make docs` builds it, and needs no network."""

import inspect
import re

from docutils import nodes
from sphinx.addnodes import pending_xref
from sphinx_gallery.sorting import ExplicitOrder

import srda_kz
import srda_kz.datasets
import srda_kz.inspection
import srda_kz.plotting

project = "srda-kz"
author = "the srda-kz developers"
copyright = f"2026, {author}"
version = release = srda_kz.__version__

extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "myst_parser",
    "numpydoc",
    "sphinx_gallery.gen_gallery",
]
templates_path = ["_templates"]
exclude_patterns = ["_build", "_templates"]
myst_heading_anchors = 3
suppress_warnings = ["config.cache"]  # The gallery's order is an object, which cannot be cached.
default_role = "literal"
highlight_language = "none"
smartquotes = False  # They would turn the two hyphens of a flag into a dash.

add_module_names = False
autodoc_typehints = "none"  # The docstrings give the types, with their shapes.
numpydoc_show_class_members = False
toc_object_entries_show_parents = "hide"

# The gallery's order. An example that is missing here fails the build.
EXAMPLES = [
    "plot_embedding.py",
    "plot_auto_alpha.py",
    "plot_calibration.py",
    "plot_replicates.py",
    "plot_feature_selection.py",
    "plot_kernel_margin.py",
    "plot_streams.py",
    "plot_unequal_spreads.py",
    "plot_unknown_classes.py",
    "plot_projections.py",
    "plot_paper_solvers.py",
    "text_topics.py",
    "smooth_weights.py",
    "rocket_time_series.py",
    "pretrained_network.py",
]
sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "gallery",
    "filename_pattern": r"[\\/]plot_",
    "within_subsection_order": ExplicitOrder(EXAMPLES),
    "download_all_examples": False,
    "write_computation_times": False,
    "min_reported_time": float("inf"),
}

html_theme = "pydata_sphinx_theme"
html_title = f"{project} {version}"
html_static_path = ["_static"]
html_css_files = ["site.css"]
html_show_sourcelink = False
html_sidebars = {"index": [], "tutorial": [], "how-it-works": []}
html_theme_options = {
    "navbar_align": "left",
    "header_links_before_dropdown": 6,
    "secondary_sidebar_items": ["page-toc"],
    "footer_end": [],
}

PUBLIC_NAMES = {
    name: f"{module.__name__}.{name}"
    for module in (srda_kz, srda_kz.inspection, srda_kz.plotting, srda_kz.datasets)
    for name in module.__all__
}


def link_repository_files(app, docname, source):
    """Turn links to files outside docs/, which work in the repository, into links to pages."""
    source[0] = re.sub(r"\]\(\.\./examples/(\w+)\.py\)", r"](gallery/\1.rst)", source[0])
    source[0] = source[0].replace("](../examples)", "](gallery/index.rst)")
    for page in ("changelog", "contributing"):
        source[0] = source[0].replace(f"](../{page.upper()}.md", f"]({page}.md")


def link_public_names(app, doctree):
    """Link a public name in backticks to its page of the reference."""
    for literal in list(doctree.findall(nodes.literal)):
        target = PUBLIC_NAMES.get(literal.astext())
        if target and not isinstance(literal.parent, nodes.reference | nodes.title | pending_xref):
            link = pending_xref("", refdomain="py", reftype="obj", reftarget=target)
            literal.replace_self(link)
            link += literal


def skip_scikit_learn_methods(app, what, name, member, skip, options):
    """Leave out what every scikit-learn estimator has, whose docstrings link to that site."""
    module = getattr(inspect.unwrap(member), "__module__", None) or ""
    return True if module.startswith("sklearn.") else None


def setup(app):
    app.connect("source-read", link_repository_files)
    app.connect("doctree-read", link_public_names)
    app.connect("autodoc-skip-member", skip_scikit_learn_methods)
