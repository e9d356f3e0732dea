"""Adds what only the site needs, so that the pages themselves stay plain Markdown."""

import inspect
import re
from pathlib import Path

from pygments.lexers.special import TextLexer

import pttc_toolkit as pttc
from pttc_toolkit import plots
from pttc_toolkit.pce.lar import Regression

LINK_TO_NOTEBOOK = re.compile(r"\]\((\w+\.ipynb)\)")
EXECUTED = "../paper_figures/executed"
INTERNAL = {"of"}  # builds a result from its data; users never call it


def toctree(entries, caption=""):
    options = ":hidden:\n" + (f":caption: {caption}\n" if caption else "")
    return "\n```{toctree}\n" + options + "\n" + "\n".join(entries) + "\n```\n"


def sidebar(index):
    """A group for each heading of the first page, with the pages that its list names."""
    groups = []
    for section in index.split("\n## ")[1:]:
        if pages := re.findall(r"^- \[(.*?)\]\(([^)#]*)\)", section, re.M):
            entries = [f"{title} <{path}>" for title, path in pages]
            groups.append(toctree(entries, caption=section.partition("\n")[0]))
    return "".join(groups)


def tutorials(reading_order):
    """The list of notebooks, leading to their executed copies in its own order."""
    entries = [f"{EXECUTED}/{name}" for name in LINK_TO_NOTEBOOK.findall(reading_order)]
    return LINK_TO_NOTEBOOK.sub(rf"]({EXECUTED}/\1)", reading_order) + toctree(entries)


def own_members(cls):
    """The methods and properties that the toolkit defines, and none of xarray's or sklearn's."""
    return dict.fromkeys(
        name
        for base in cls.__mro__
        if base.__module__.startswith("pttc_toolkit")
        for name, member in vars(base).items()
        if inspect.isfunction(member) or isinstance(member, property | classmethod | staticmethod)
        if (name == "__call__" or not name.startswith("_")) and name not in INTERNAL
    )


def autodoc(name, value):
    if not inspect.isclass(value):
        return f".. autofunction:: {name}\n"
    members = ", ".join(own_members(value))
    return f".. autoclass:: {name}\n" + (f"   :members: {members}\n" if members else "")


def reference():
    public = {name: getattr(pttc, name) for name in pttc.__all__ if name != "__version__"}
    classes = {name: value for name, value in public.items() if inspect.isclass(value)}
    sections = [
        ("Functions", pttc.__name__, {k: v for k, v in public.items() if k not in classes}),
        ("Classes", pttc.__name__, classes),
        ("What the regression returns", Regression.__module__, {"Regression": Regression}),
        ("Plots", plots.__name__, {name: getattr(plots, name) for name in plots.__all__}),
    ]
    return "".join(
        f"\n## {title}\n\n```{{eval-rst}}\n.. currentmodule:: {module}\n\n"
        + "\n".join(autodoc(name, value) for name, value in values.items())
        + "```\n"
        for title, module, values in sections
    )


def complete(app, page, source):
    text = source[0]
    if page == app.config.root_doc:
        text += sidebar(text)
    elif page == "docs/reference":
        text += reference()
    elif page == "notebooks/README":
        text = tutorials(text)
    elif page == "paper_figures/README":
        text = text.replace("](../notebooks)", "](../notebooks/README.md)")  # a site has no folders
    elif page.startswith("paper_figures/tables/"):
        text = f"---\norphan: true\nnosearch: true\n---\n# `{Path(page).name}`\n\n{text}"
    elif page.endswith("/README"):
        text = f"---\norphan: true\n---\n{text}"
    source[0] = text


def write_entrance(app, error):
    """Let the site open at index.html."""
    first = f"{app.config.root_doc}.html"
    Path(app.outdir, "index.html").write_text(
        f'<!doctype html><meta http-equiv="refresh" content="0; url={first}">'
        f'<a href="{first}">The manual</a>\n',
        encoding="utf-8",
    )


def setup(app):
    app.add_lexer("csv", TextLexer)
    app.connect("source-read", complete)
    app.connect("build-finished", write_entrance)
    return {"parallel_read_safe": True}
