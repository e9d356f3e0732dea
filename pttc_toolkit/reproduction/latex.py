"""A table in LaTeX that pastes into IEEEtran as it is, and needs no package."""

import re
from collections.abc import Sequence
from textwrap import wrap

_SPECIAL = {char: rf"\{char}" for char in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # at the start of a row, it would be an argument of the line break
    "*": "{*}",
    "λ": r"$\lambda$",
}
#: Characters that fit across one column of the page and across both. A gap takes two.
_COLUMN, _PAGE, _GAP = 58, 122, 2
_SHORTEST_LINE = 8  #: to which a heading or a text is wrapped
_LONGEST_WORD = 20
_NUMBER = re.compile(r"-?\d+(\.\d+)?")
_RANGE = re.compile(r"(\S+) (\(\S+ to \S+\))")


def escaped(text: str) -> str:
    """Text that stays text."""
    return "".join(_SPECIAL.get(char, char) for char in text)


def _is_numeric(cells: Sequence[str]) -> bool:
    return all(_NUMBER.fullmatch(cell.split(" (")[0]) for cell in cells if cell)


def _longest_word(cell: str) -> int:
    """A per cent sign belongs to its number. Only a very long word may be cut."""
    return min(max(map(len, cell.replace(" %", "_%").split()), default=0), _LONGEST_WORD)


def _lines(cell: str, is_numeric: bool, longest: int) -> list[str]:
    """A range goes under its median, so that the numbers of a column line up."""
    if not is_numeric:
        width = max(longest, _longest_word(cell))
        lines = wrap(cell.replace(" %", "\0%"), width, break_on_hyphens=False)
        return [line.replace("\0", " ") for line in lines] or [""]
    found = _RANGE.fullmatch(cell)
    return list(found.groups()) if found else [cell]


def _layout(rows: list[list[str]], numeric: list[bool], longest: int) -> list[list[list[str]]]:
    """The lines of each cell. A heading is no wider than its column needs to be."""
    body = [[_lines(*pair, longest) for pair in zip(row, numeric, strict=True)] for row in rows[1:]]
    head = []
    for k, heading in enumerate(rows[0]):
        needed = max((len(line) for row in body for line in row[k]), default=0)
        head.append(_lines(heading, False, max(needed, _SHORTEST_LINE)))
    return [head, *body]


def _width(cells: list[list[list[str]]]) -> int:
    columns = zip(*cells, strict=True)
    return sum(_GAP + max(len(line) for cell in column for line in cell) for column in columns)


def _cell(lines: list[str], is_numeric: bool, is_heading: bool) -> str:
    texts = [escaped(line) for line in lines]
    if is_numeric and not is_heading:
        texts = [text.replace("-", "$-$") for text in texts]
    if len(texts) == 1:
        return texts[0]
    place, side = "b" if is_heading else "t", "r" if is_numeric else "l"
    stack = r" \\ ".join(texts)
    return rf"\begin{{tabular}}[{place}]{{@{{}}{side}@{{}}}}{stack}\end{{tabular}}"


def latex_table(name: str, caption: str, rows: list[list[str]], note: str) -> str:
    """One column wide if it fits, and else two. The first row is the heading.

    LaTeX numbers the table itself, so a caption's "Table IV." is left out.
    """
    numeric = [_is_numeric(column[1:]) for column in zip(*rows, strict=True)]
    layouts = [_layout(rows, numeric, longest) for longest in (60, 40, 28, 20, 14, _SHORTEST_LINE)]
    cells = next((each for each in layouts if _width(each) <= _PAGE), layouts[-1])
    kind = "table" if _width(cells) <= _COLUMN else "table*"
    head, *body = (
        " & ".join(_cell(*pair, k == 0) for pair in zip(row, numeric, strict=True)) + r" \\"
        for k, row in enumerate(cells)
    )
    caption, label = re.sub(r"^Table [IVXL]+\. ", "", caption), re.sub(r"[^\w.-]", "-", name)
    lines = [
        rf"\begin{{{kind}}}[!t]",
        rf"\caption{{{escaped(caption.removesuffix('.'))}}}",
        rf"\label{{tab:{label}}}",
        r"\centering\footnotesize\setlength{\tabcolsep}{4pt}",
        rf"\begin{{tabular}}{{{''.join('r' if each else 'l' for each in numeric)}}}",
        *(r"\hline", head, r"\hline", *body, r"\hline"),
        r"\end{tabular}",
        rf"\par\smallskip{{\scriptsize {escaped(note)}\par}}",
        rf"\end{{{kind}}}",
    ]
    return "\n".join(lines) + "\n"
