"""Build the manual with: sphinx-build -W docs build/manual"""

import migstats

project = "migstats"
release = migstats.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "numpydoc"]
myst_heading_anchors = 2
autodoc_default_options = {"members": True, "member-order": "bysource"}
autodoc_typehints = "none"
numpydoc_show_class_members = False
html_show_copyright = False
