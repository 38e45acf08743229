"""Sphinx's settings for `make docs`. The site loads nothing from the network."""

import re

import cbengine

project = "cbengine"
release = cbengine.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx-mathjax-offline"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

smartquotes = False
default_role = "code"
autodoc_default_options = {"members": True, "exclude-members": "set_score_request"}
autodoc_member_order = "bysource"
autodoc_typehints = "none"
autodoc_mock_imports = ["jax", "numpyro", "pymc", "pytensor", "stochtree"]
napoleon_attr_annotations = False
napoleon_use_ivar = True
napoleon_use_rtype = False

html_theme = "furo"
html_show_copyright = False


def escape_absolute_values(app, kind, name, value, options, lines):
    """In a docstring |x| is an absolute value, which Sphinx would take for a substitution."""
    lines[:] = [re.sub(r"\|(\S[^|]*)(?<=\S)\|", r"\\|\1\\|", line) for line in lines]


def setup(app):
    app.connect("autodoc-process-docstring", escape_absolute_values)
