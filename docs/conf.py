"""Builds this folder as a site: sphinx-build -W docs build/manual"""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent))

project = "jaxpareto"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "examples"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
default_role = "code"
autodoc_typehints = "none"
autodoc_preserve_defaults = True
autodoc_member_order = "bysource"
napoleon_use_rtype = False
html_theme, html_title = "furo", project
html_static_path, html_css_files = ["style.css"], ["style.css"]
html_show_copyright = False
