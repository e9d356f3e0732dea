"""Writes equations as MathML, which a browser draws with no script and no network."""

import re

from docutils import nodes
from docutils.utils.math import MathError
from docutils.utils.math.latex2mathml import tex2mathml
from sphinx.util import logging

TAG = re.compile(r"\\tag\{(.*?)\}")  # the paper's equation number, which docutils does not read
#: Commands that Jupyter draws and docutils does not, with what takes their place.
SPELLINGS = {
    TAG: "",
    r"\\dots\b": r"\\ldots",
    r"(\\[bB]igg?)\b": r"\1l",
    r"\\Vert\b": r"\\text{‖}",  # as an operator, it would grow to the height of the whole line
}


def mathml(node, as_block):
    tex = node.astext()
    for pattern, replacement in SPELLINGS.items():
        tex = re.sub(pattern, replacement, tex)
    try:
        return tex2mathml(tex, as_block=as_block)
    except MathError as error:
        logging.getLogger(__name__).warning("Cannot draw an equation: %s", error, location=node)
        return ""


def inline(writer, node):
    writer.body.append(mathml(node, as_block=False))
    raise nodes.SkipNode


def block(writer, node):
    number = "".join(f"<span>({tag})</span>" for tag in TAG.findall(node.astext()))
    writer.body.append(f'<div class="equation">{mathml(node, as_block=True)}{number}</div>')
    raise nodes.SkipNode


def setup(app):
    app.add_html_math_renderer("mathml", (inline, None), (block, None))
    return {"parallel_read_safe": True}
