"""The manual's examples run, its links lead somewhere, and it names what the package offers."""

import re
import shlex
from pathlib import Path

import matplotlib
import pytest

import pttc_toolkit as pttc
from pttc_toolkit import plots
from pttc_toolkit.cli import main
from pttc_toolkit.studies import schema

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w+) ?(\S*)\n(.*?)^```", re.M | re.S)
LONG = ("reproduce", "figures", "--scheduler")  # tested elsewhere


def commands(text):
    lines = [shlex.split(line, comments=True) for line in text.replace("\\\n", "").splitlines()]
    return [line[1:] for line in lines if line[:1] == ["pttc"] and not set(LONG) & set(line)]


def examples(page):
    blocks = BLOCK.findall(page.read_text(encoding="utf-8"))
    return [block for block in blocks if block[0] == "python" or block[1] or commands(block[2])]


@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    matplotlib.use("agg")
    namespace = {}
    for language, name, text in examples(page):
        if name:
            Path(name).write_text(text, encoding="utf-8")
        elif language == "python":
            exec(compile(text, str(page), "exec"), namespace)
        else:
            assert [main(arguments) for arguments in commands(text)] == [0] * len(commands(text))
    assert namespace or list(tmp_path.iterdir())


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_api_page_lists_the_public_surface():
    text = (ROOT / "docs" / "api.md").read_text("utf-8")
    names = [name for name in pttc.__all__ if name != "__version__"] + plots.__all__
    for owner in (pttc.Study, pttc.Assessment, pttc.Surrogate):
        names += [f"{owner.__name__}.{name}" for name in vars(owner) if name[0] != "_"]
    assert [name for name in names if name not in text] == []
    assert all(hasattr(pttc, name) for name in pttc.__all__)


def undocumented(keys, text):
    """The keys that the text never shows as code: alone, as a table, or being set."""
    toml = [body for language, _, body in BLOCK.findall(text) if language == "toml"]
    code = "\n".join(toml + re.findall(r"`([^`]+)`", BLOCK.sub("", text)))
    shown = re.findall(r"^\[*(?:\w+\.)?(\w+)\]*$", code, re.M) + re.findall(r"(\w+) = ", code)
    for fields in re.findall(r"\{ ([\w, ]+) \}", code):
        shown += fields.split(", ")
    return sorted(set(keys) - set(shown))


def test_every_study_key_is_documented():
    text = "".join(
        (ROOT / "docs" / name).read_text("utf-8") for name in ("study-file.md", "tables.md")
    )
    sections = [
        x for x in vars(schema).values() if isinstance(x, type) and issubclass(x, schema.Section)
    ]
    assert undocumented([key for section in sections for key in section.model_fields], text) == []


def test_a_key_that_is_only_a_word_is_not_documented():
    text = "Take a step, and `name` it `max speed`. Set `[[wind]]`, `{ a, b }` and `cutoff = 0`."
    keys = ["a", "cutoff", "max", "name", "step", "wind"]
    assert undocumented(keys, text) == ["max", "step"]
