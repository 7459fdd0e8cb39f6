"""Build the manual with: sphinx-build -W docs build/manual"""

import migstats

project = "migstats"
release = migstats.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "numpydoc"]
myst_heading_anchors = 3
autodoc_default_options = {"members": True, "member-order": "bysource"}
autodoc_typehints = "none"
numpydoc_show_class_members = False
toc_object_entries_show_parents = "hide"

html_theme = "pydata_sphinx_theme"
html_title = f"migstats {release}"
html_theme_options = {"navigation_with_keys": False}
html_sidebars = {"index": []}
html_static_path = ["wide.css"]
html_css_files = ["wide.css"]
html_show_copyright = False
html_show_sourcelink = False
