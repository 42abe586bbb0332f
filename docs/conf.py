"""Builds this folder as a site: sphinx-build -W docs build/manual"""

project = "jaxpareto"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
default_role = "code"
autodoc_typehints = "none"
autodoc_preserve_defaults = True
autodoc_member_order = "bysource"
napoleon_use_rtype = False
html_theme_options = {"page_width": "1150px"}
html_show_copyright = False
