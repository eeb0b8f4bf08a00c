"""Sphinx's settings. ``make docs`` builds the site."""

from importlib.metadata import version as installed

from sphinx.application import Sphinx

project = "lorp-opt"
release = version = installed("lorp-opt")
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx.ext.viewcode"]
exclude_patterns = ["_build"]
myst_heading_anchors = 3

html_theme = "furo"
html_title = f"{project} {release}"
html_show_copyright = False
html_static_path = ["_static"]
html_css_files = ["site.css"]

autodoc_typehints = "none"
autodoc_member_order = "bysource"
autodoc_default_options = {"members": True}
napoleon_custom_sections = [("Settings", "params_style"), ("Attributes", "params_style")]
napoleon_use_param = False
strip_signature_backslash = True  # or an attribute would lose its last underscore
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"


def _skip(app: object, what: str, name: str, member: object, skip: bool, options: object) -> bool:
    """scikit-learn adds a method for each argument that it can route, with links of its own."""
    return skip or (name.startswith("set_") and name.endswith("_request"))


def _untyped(app: object, what: str, name: str, obj: object, _: object, lines: list[str]) -> None:
    """Napoleon would take whatever stands before an attribute's first colon for its type."""
    if what in ("attribute", "property", "data") and lines:
        lines[0] = lines[0].replace(": ", " – ")


def setup(app: Sphinx) -> None:
    app.connect("autodoc-skip-member", _skip)
    app.connect("autodoc-process-docstring", _untyped, priority=1)
