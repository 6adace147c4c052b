"""Settings of the site, which `python3 run.py docs` builds."""

import inspect
from typing import Any

import skbayestree

project = "skbayestree"
release = skbayestree.__version__
extensions = [
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx_copybutton",
    "sphinx_gallery.gen_gallery",
]
templates_path = ["templates"]
exclude_patterns = ["templates"]
default_role = "literal"
smartquotes = False
toc_object_entries_show_parents = "hide"
myst_heading_anchors = 3
autodoc_typehints = "none"
numpydoc_show_class_members = False
# A copied example has neither its prompts nor its output.
copybutton_prompt_text = r">>> ?|\.\.\. ?"
copybutton_prompt_is_regexp = True
html_static_path = ["static"]
html_css_files = ["code.css"]
html_theme = "pydata_sphinx_theme"
html_title = project
html_show_copyright = False
html_show_sourcelink = False
html_sidebars = {page: [] for page in ("index", "benchmarks", "contributing", "architecture")}
# The gallery sets no __file__, which is why the examples find their data through sys.argv[0].
sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "gallery",
    # Dask's worker processes cannot start from within Sphinx.
    "filename_pattern": r"[/\\](?!dask_)\w+\.py$",
    "within_subsection_order": "FileNameSortKey",
    "download_all_examples": False,
    "notebook_extensions": set(),
    "write_computation_times": False,
    "abort_on_example_error": True,
}


def _skip_member(app: Any, what: str, name: str, member: Any, skip: bool, options: Any) -> bool:
    """Leave out the methods whose docstrings link into scikit-learn's own manual."""
    is_routing = name.endswith("_request") or name in ("get_metadata_routing", "set_output")
    # The class's docstring lists the fitted attributes.
    return skip or is_routing or name.endswith("_")


def _class_signature(app: Any, what: str, name: str, item: Any, *others: Any) -> Any:
    """Show the parameters of `__init__`, where Sphinx would show those of `__new__`."""
    if what != "class":
        return None
    parameters = list(inspect.signature(item.__init__).parameters.values())[1:]
    plain = [parameter.replace(annotation=parameter.empty) for parameter in parameters]
    return str(inspect.Signature(plain)), None


def _unlink_metric(app: Any, environment: Any, reference: Any, text: Any) -> Any:
    """Keep the text of the links in the `score` methods, which scikit-learn's mixins document."""
    return text if reference["reftarget"] in ("accuracy_score", "r2_score") else None


def setup(app: Any) -> None:
    """Connect this file's hooks."""
    app.connect("autodoc-skip-member", _skip_member)
    app.connect("missing-reference", _unlink_metric)
    app.connect("autodoc-process-signature", _class_signature, priority=0)
