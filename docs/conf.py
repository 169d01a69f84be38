from surrogatemodels import __version__

project = "surrogatemodels"
author = "The surrogatemodels developers"
copyright = "2026, the surrogatemodels developers"
release = __version__

extensions = ["myst_parser", "numpydoc", "sphinx.ext.autodoc", "sphinx.ext.mathjax"]
# Tables written by the studies and benchmarks are included in pages, not pages themselves.
exclude_patterns = ["_build", "speed/*", "validation/*"]
myst_enable_extensions = ["dollarmath", "amsmath"]
myst_heading_anchors = 3

autodoc_default_options = {"members": True, "member-order": "bysource"}
autodoc_typehints = "none"
numpydoc_show_class_members = False
default_role = "code"
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = "surrogatemodels"
html_static_path = ["_static"]
html_css_files = ["tables.css"]
