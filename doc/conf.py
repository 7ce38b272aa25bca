"""Sphinx settings. The build needs no network, so other projects' names are not linked."""

import skrobust

project = "skrobust"
release = version = skrobust.__version__

extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "matplotlib.sphinxext.plot_directive",
    "numpydoc",
    "sphinx_gallery.gen_gallery",
]
default_role = "literal"
exclude_patterns = ["_build", "_templates"]
templates_path = ["_templates"]

smartquotes = False  # Docstrings quote the values of parameters.
toc_object_entries_show_parents = "hide"
autodoc_typehints = "none"
numpydoc_show_class_members = False

plot_formats = [("png", 100)]
plot_html_show_formats = False
plot_html_show_source_link = False

# The build runs every example, and fails if one does. Each ends by asserting what its text claims,
# in lines that the page leaves out.
sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "auto_examples",
    "filename_pattern": r"\.py$",
    "download_all_examples": False,
    "remove_config_comments": True,
    "write_computation_times": False,
}

html_theme = "pydata_sphinx_theme"
html_title = "skrobust"
html_show_copyright = False
html_show_sourcelink = False
html_theme_options = {
    "footer_start": [],
    "footer_end": [],
    # Only long pages list their sections, since the list leaves too little room for code.
    "secondary_sidebar_items": {page: ["page-toc"] for page in ("generated/*", "papers", "proofs")},
}
html_sidebars = {"index": []}
