"""The site that ``make docs`` builds from these pages and the public names' docstrings."""

import importlib
import pkgutil
import re
import shutil
from pathlib import Path

import connectome_wf

project = "connectome-wf"
release = connectome_wf.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
# The source folder is the repository, so that links between its pages work in both places.
root_doc = "README"
include_patterns = ["README.md", "CHANGELOG.md", "CONTRIBUTING.md", "docs/**.md", "docs/*/*.rst"]
exclude_patterns = [".*", "build", "connectome_wf", "tests"]
html_theme = "furo"
html_title = f"{project} {release}"
html_show_copyright = html_show_sourcelink = html_copy_source = False
smartquotes = False  # they would turn --flags into dashes
myst_heading_anchors = 3
autodoc_member_order = "bysource"
autodoc_preserve_defaults = True
napoleon_custom_sections = [("Inputs", "params_style"), ("Outputs", "params_style")]
napoleon_use_param = napoleon_use_rtype = False


def write_reference(app):
    """A page for each package that exports names, in a folder that git ignores."""
    folder = Path(app.srcdir, "docs", "reference")
    folder.mkdir(exist_ok=True)
    for found in pkgutil.iter_modules(connectome_wf.__path__):
        if found.name.startswith("_"):
            continue
        package = importlib.import_module(f"connectome_wf.{found.name}")
        if names := getattr(package, "__all__", None):
            title = package.__name__
            parts = [f"{title}\n{'=' * len(title)}", f".. automodule:: {title}"]
            parts += [directive(name, getattr(package, name)) for name in names]
            (folder / f"{found.name}.rst").write_text("\n\n".join(parts) + "\n", encoding="utf-8")


def directive(name, thing):
    if not callable(thing):
        return f".. py:data:: {name}"
    if not isinstance(thing, type):
        return f".. autofunction:: {name}"
    is_nipypes = hasattr(thing, "input_spec") or hasattr(thing, "run_nodes")
    return f".. autoclass:: {name}" + ("" if is_nipypes else "\n   :members:")


def add_ports(app, what, name, thing, options, lines):
    """An interface's inputs and outputs, which Nipype keeps in traits and not in its docstring."""
    for title, spec in (("Inputs", "input_spec"), ("Outputs", "output_spec")):
        if what == "class" and hasattr(thing, spec):
            lines += ["", title, "-" * len(title)]
            for port, trait in getattr(thing, spec)().traits(transient=None).items():
                lines += [port + " : required" * bool(trait.mandatory), f"    {trait.desc or ''}"]


def add_contents(app, page, source):
    """Give the sidebar a section for each row of the README's table of pages."""
    if page == root_doc:
        rows = re.findall(r"^\| (.+?) \| (\[.+)", source[0].partition("\n## Manual\n")[2], re.M)
        sections = {task: re.findall(r"\(([\w/-]+)\.md\)", links) for task, links in rows}
        sections["Python reference"] = ["docs/reference/*"]
        sections["The project"] = ["CONTRIBUTING", "CHANGELOG"]
        for caption, entries in sections.items():
            options = ["```{toctree}", ":hidden:", ":glob:", f":caption: {caption}", ""]
            source[0] += "\n" + "\n".join([*options, *entries, "```\n"])


def write_index(app, error):
    if not error:
        shutil.copy(app.outdir / f"{root_doc}.html", app.outdir / "index.html")


def setup(app):
    app.connect("source-read", add_contents)
    app.connect("build-finished", write_index)
    app.connect("builder-inited", write_reference)
    app.connect("autodoc-process-docstring", add_ports, priority=100)
