"""Sphinx's settings for `make docs`. The site needs no network: its theme and its search index are among its files."""

from importlib import metadata

project, release = "loopdag", metadata.version("loopdag")
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
default_role = "code"  # docstrings quote code as Markdown does
myst_heading_anchors, smartquotes = 3, False

autodoc_default_options = {"members": True, "inherited-members": "object, Sequence, BaseException, RuntimeWarning"}
autodoc_member_order, autodoc_typehints = "bysource", "none"

html_theme, html_title = "furo", "loopdag"
html_show_copyright = html_show_sphinx = html_copy_source = False
