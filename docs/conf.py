"""The manual as a site: ``sphinx-build docs build/site``."""

project = "robustirt"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
myst_heading_anchors = 3
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # the docstrings give the types in users' terms
napoleon_use_ivar = True
