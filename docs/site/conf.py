"""Sphinx's settings for `make docs`.

The source folder is the repository's root, so a relative link means the same in the site as on a
git host.
"""

import sys
from pathlib import Path

from pttc_toolkit import __version__

sys.path.insert(0, str(Path(__file__).parent))

project = html_title = "pttc_toolkit"
release = __version__
extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_copybutton",
    "site_pages",
    "site_equations",
]

root_doc = "docs/index"
include_patterns = [
    "docs/*.md",
    "data/paper/README.md",
    "notebooks/README.md",
    "paper_figures/README.md",
    "paper_figures/executed/*.ipynb",
    "paper_figures/tables/*.md",
    "tests/reference/README.md",
]
exclude_patterns = [".*", "build"]  # saves a walk through the virtualenv

smartquotes_action = "D"  # dashes only: quotes around a value must stay as they are typed
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
nb_execution_mode = "off"
nb_merge_streams = True
nb_render_markdown_format = "myst"  # the notebooks' tables

default_role = "py:obj"
add_module_names = False
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # the docstrings give the types, with shapes and units
napoleon_google_docstring = False
napoleon_custom_sections = [("Attributes", "params_style")]  # keeps the underscore of `coef_`
napoleon_use_param = False  # it would repeat the text of parameters that share an entry
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_static_path = ["static"]
html_css_files = ["site.css"]
html_copy_source = False
html_show_copyright = False
html_math_renderer = "mathml"
copybutton_exclude = ".linenos, .gp, .go"
copybutton_selector = "div:not(.output) > div.highlight > pre"
