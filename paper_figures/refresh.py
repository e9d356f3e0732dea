"""Rerun the notebooks into this folder, and make their executed copies fit to commit.

``python paper_figures/refresh.py`` runs them all; arguments go to ``pttc reproduce``.
"""

import base64
import io
import sys
from pathlib import Path

import nbformat
from PIL import Image

from pttc_toolkit.cli import main
from pttc_toolkit.files import write_text
from pttc_toolkit.reproduction.parameters import assigned

FOLDER = Path(__file__).resolve().parent


def smaller(encoded: str) -> str:
    """A PNG with a palette, which takes a third of the space."""
    image = Image.open(io.BytesIO(base64.b64decode(encoded)))
    if image.mode == "P":
        return encoded
    image = image.convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE)
    image.save(buffer := io.BytesIO(), "png", optimize=True)
    return base64.b64encode(buffer.getvalue()).decode()


def tidy(notebook: nbformat.NotebookNode) -> nbformat.NotebookNode:
    """Without what belongs to one run: its folder, its clock times and its progress bars."""
    notebook.metadata.pop("papermill", None)
    for cell in list(notebook.cells):
        tags = cell.metadata.get("tags", [])
        if "injected-parameters" in tags and assigned(cell.source).keys() == {"out"}:
            notebook.cells.remove(cell)
        cell.metadata = {"tags": tags} if tags else {}
        for output in list(cell.get("outputs", ())):
            if "image/png" in output.get("data", ()):
                output.data["image/png"] = smaller(output.data["image/png"])
            if output.get("name") == "stderr":
                lines = (line.rpartition("\r")[2] for line in output.text.split("\n"))
                output.text = "".join(f"{line}\n" for line in lines if "Warning: " in line)
                if not output.text:
                    cell.outputs.remove(output)
    return notebook


if __name__ == "__main__":
    status = main(["reproduce", *sys.argv[1:], "--out", str(FOLDER)])
    for path in FOLDER.glob("executed/*.ipynb"):
        write_text(path, nbformat.writes(tidy(nbformat.read(path, 4))) + "\n")
    sys.exit(status)
