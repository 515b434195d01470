"""The manual as a site, with no network: sphinx-build -W -c docs/site . build/site"""

import posixpath
import re
import shutil
from pathlib import Path
from typing import Any

from docutils import nodes
from docutils.utils.math import MathError
from docutils.utils.math.latex2mathml import tex2mathml
from sphinx.addnodes import pending_xref
from sphinx.application import Sphinx
from sphinx.util.logging import getLogger

import geo_mpc

project = "geo_mpc"
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "README"
include_patterns = ["README.md", "CONTRIBUTING.md", "docs/*.md", "docs/site/*.rst", "notebooks/*.ipynb"]
exclude_patterns = [".*", "build", "runs"]
highlight_language = "none"

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
nb_execution_mode = "off"  # The notebooks are stored with their outputs, and the tests run them.

default_role = "py:obj"
add_module_names = False
autodoc_typehints = "none"
autodoc_member_order = "bysource"
autodoc_inherit_docstrings = False
autodoc_default_options = {"members": True}
napoleon_google_docstring = False
napoleon_use_ivar = True
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = "geo_mpc"
html_static_path = ["static"]
html_css_files = ["manual.css"]
html_math_renderer = "mathml"
html_show_copyright = False
html_copy_source = False

API_PAGES = ["site/geo_mpc", "site/results", "site/models", "site/targeting", "site/constellation"]


def toctree(pages: list[str], option: str) -> str:
    return "\n".join(["", "```{toctree}", option, "", *pages, "```", ""])


def add_contents(app: Sphinx, docname: str, source: list[str]) -> None:
    """Build the navigation from the sections of docs/manual.md, so that no page needs Sphinx's own markup."""
    if docname == root_doc:
        guide = Path(app.srcdir, "docs/manual.md")
        app.env.note_dependency(str(guide))
        source[0] += toctree(["docs/manual"], ":hidden:")
        for section in guide.read_text(encoding="utf-8").split("\n## ")[1:]:
            caption, _, body = section.partition("\n")
            links = re.findall(r"^\| \[.*?\]\((.+?)\.(?:md|ipynb)\)", body, re.MULTILINE)
            pages = [posixpath.normpath(f"docs/{link}") for link in links]
            source[0] += toctree(pages, f":hidden:\n:caption: {caption}")
    elif docname == "docs/api":
        source[0] += "\n## Reference\n" + toctree(API_PAGES, ":maxdepth: 1")


def link_public_names(app: Sphinx, doctree: nodes.document) -> None:
    """On the API's page, each public name in backticks leads to its docstring."""
    if app.env.docname != "docs/api":
        return
    modules = (geo_mpc.models, geo_mpc.targeting, geo_mpc.constellation, geo_mpc)
    targets = {name: f"{module.__name__}.{name}" for module in modules for name in module.__all__}
    del targets["problem"]  # Its names are documented where the top level repeats them.
    for literal in list(doctree.findall(nodes.literal)):
        if (target := targets.get(literal.astext())) and isinstance(literal.parent, nodes.paragraph):
            link = pending_xref("", literal.deepcopy(), refdomain="py", reftype="obj", reftarget=target, refwarn=True)
            literal.replace_self(link)


def hide_private_constructors(app: Sphinx, what: str, name: str, thing: Any, *_: Any) -> tuple[str, None] | None:
    private = what == "class" and ("._" in name or "constructor is private" in " ".join((thing.__doc__ or "").split()))
    return ("", None) if private else None


def write_mathml(translator: Any, node: nodes.Element) -> None:
    """Browsers draw MathML themselves, so a page needs no script or font from elsewhere."""
    block = isinstance(node, nodes.math_block)
    try:
        mathml = tex2mathml(node.astext().strip(), as_block=block)
    except MathError as error:
        getLogger(__name__).warning("this equation cannot be drawn: %s", error, location=node)
    else:
        translator.body.append(f'<div class="equation">{mathml}</div>' if block else mathml)
    raise nodes.SkipNode


def write_index(app: Sphinx, error: Exception | None) -> None:
    if error is None and app.builder.name == "html":
        shutil.copyfile(Path(app.outdir, f"{root_doc}.html"), Path(app.outdir, "index.html"))


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))
    app.connect("source-read", add_contents)
    app.connect("doctree-read", link_public_names)
    app.connect("autodoc-process-signature", hide_private_constructors)
    app.connect("build-finished", write_index)
