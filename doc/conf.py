"""Sphinx settings. The build needs no network, so other projects' names are not linked."""

import skrobust

project = "skrobust"
release = version = skrobust.__version__

extensions = ["sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx.ext.napoleon"]
default_role = "literal"
exclude_patterns = ["_build", "_templates"]
templates_path = ["_templates"]

autodoc_typehints = "none"
napoleon_google_docstring = False
napoleon_use_ivar = True
napoleon_use_param = False
napoleon_use_rtype = False

html_show_copyright = False
html_theme_options = {"page_width": "1160px"}
