"""A table as LaTeX that fits a page. Names and headings wrap, and a table that is still too wide comes in parts."""

import re
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby

from pulsetrace.reporting.tabulation.table import Column, Line, Table, one_line

_LATEX = {
    **{mark: f"\\{mark}" for mark in "&%$#_{}"},
    # After a row's end, LaTeX would read these as that command's options.
    **{mark: f"{{{mark}}}" for mark in "[*"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "†": r"\dag{}",
    "±": r"$\pm$",
    "≤": r"$\leq$",
    "≥": r"$\geq$",
}
#: In points: the widest table (16 cm), the space between columns, and the width of one character in a value, in an
#: interval and in a name.
PAGE, GAP, DIGIT, SMALL_DIGIT, LETTER = 455, 5, 3.9, 3.1, 4.4
#: A column of names wraps down to this width, or to its longest word.
NARROWEST_NAMES = 48
HEAD = (
    r"% Needs \usepackage{booktabs,longtable}. At most 16 cm wide; on a narrower page it reaches into both margins.",
    r"\begingroup\scriptsize\setlength{\tabcolsep}{2.5pt}",
    r"\setlength{\LTleft}{0pt plus 1fill minus 1fill}\setlength{\LTright}{\LTleft}",
    r"\def\ci#1#2{\begin{tabular}[t]{@{}r@{}}#1\\[-2pt]\tiny#2\end{tabular}}",
    r"\def\hd#1{\begin{tabular}[b]{@{}r@{}}#1\end{tabular}}",
    r"\def\nm#1#2{\parbox[t]{#1pt}{\raggedright\strut#2\strut}}",
)


#: For a `_ColumnTable`, in points: the space between columns, and the width of a character in a value and in an
#: interval.
_COLUMN_GAP, _COLUMN_DIGIT, _COLUMN_SMALL_DIGIT = 4, 4.3, 3.75


class _ColumnTable(Table):
    """A table of a name and a few scores, which LaTeX sets as a float in one column of a journal."""


def latex_text(text: str) -> str:
    return "".join(_LATEX.get(character, character) for character in one_line(text))


def _stack(value: str, ends: str) -> list[str]:
    """Split a cell into its lines: the value, then its standard deviation over seeds and its confidence interval."""
    return [*re.split(" (?=±)", value), *filter(None, [ends])]


def _digits(number: str) -> float:
    """Return a number's printed width in digits. A sign is wider than a digit."""
    return len(number) + 0.8 * len(re.findall("[-+±]", number))


def _widths(column: Column, cells: Sequence[Sequence[str]]) -> tuple[float, float]:
    """Estimate a column's minimum width, and its width if nothing wraps."""
    heading = LETTER * max(map(len, column.heading.split()), default=0)
    if column.style:
        stacks = [_stack(*cell) for cell in cells]
        small = (SMALL_DIGIT * _digits(text) for _, *below in stacks for text in below)
        width = max([heading, *small, *(DIGIT * _digits(stack[0]) for stack in stacks)])
        return width, width
    texts = [column.heading, *(value for value, _ in cells)]
    whole, word = (LETTER * max(map(len, parts), default=0) for parts in (texts, " ".join(texts).split()))
    return min(whole, max(NARROWEST_NAMES, min(word, PAGE / 4))), whole


def _parts(columns: Sequence[Column], body: Sequence[Line]) -> Iterator[dict[int, float]]:
    """Split a wide table into parts that fit the page, each of which repeats the columns of names.

    Yields, for each part, the width of each column by its position.
    """
    least, whole = zip(
        *(_widths(column, [line.cells[at] for line in body]) for at, column in enumerate(columns)), strict=True
    )
    names = [at for at, column in enumerate(columns) if not column.style]
    numbers = [at for at, column in enumerate(columns) if column.style]

    def spare(some: Sequence[int]) -> float:
        return PAGE - sum(least[at] + GAP for at in (*names, *some))

    runs = [numbers]
    while len(runs) < len(numbers) and min(map(spare, runs)) < 0:
        count = len(runs) + 1
        runs = [numbers[part * len(numbers) // count : (part + 1) * len(numbers) // count] for part in range(count)]
    wanted = sum(whole[at] - least[at] for at in names)
    for run in runs:
        share = min(1, max(0, spare(run)) / wanted) if wanted else 1
        yield {at: least[at] + share * (whole[at] - least[at]) for at in sorted([*names, *run])}


def _heading(column: Column, width: float) -> str:
    words = textwrap.wrap(column.heading, max(1, int(width / LETTER)), break_long_words=False, break_on_hyphens=False)
    stacked = r"\\".join(map(latex_text, words))
    return rf"\hd{{{stacked}}}" if column.style and words[1:] else latex_text(column.heading)


def _cell(column: Column, width: float, value: str, ends: str, *, bold: bool = False) -> str:
    if not column.style:
        return rf"\nm{{{width:.0f}}}{{{latex_text(value)}}}" if LETTER * len(value) > width + 1 else latex_text(value)
    value, *below = (re.sub(r"-(?=\d)", "$-$", latex_text(text)) for text in _stack(value, ends))
    value = rf"\textbf{{{value}}}" if bold else value
    small = r"\\[-2pt]\tiny ".join(below)
    return rf"\ci{{{value}}}{{{small}}}" if below else value


def _rows(columns: Sequence[Column], body: Sequence[Line], widths: Mapping[int, float]) -> Iterator[str]:
    for group, members in groupby(body, lambda line: line.group):
        if group:
            heading = rf"\nm{{{max(sum(widths.values()), PAGE / 2):.0f}}}{{\bfseries {latex_text(group)}}}"
            yield rf"\multicolumn{{{len(widths)}}}{{l}}{{{heading}}} \\*"
        for line in members:
            cells = (_cell(columns[at], width, *line.cells[at], bold=at in line.bold) for at, width in widths.items())
            yield " & ".join(cells) + r" \\"


def _breakable(text: str, longest: int) -> str:
    """Escape text for LaTeX, and allow line breaks inside words of more than `longest` characters.

    Such a word may break after an underscore or a slash, or after every ten characters.
    """
    words = (re.findall(r"[^_/]{1,10}[_/]?|.", it) if len(it) > longest else [it] for it in one_line(text).split())
    return " ".join(r"\allowbreak{}".join(map(latex_text, pieces)) for pieces in words)


def _column_cell(value: str, ends: str) -> tuple[str, float]:
    """Return the LaTeX of a score with its spread and interval below it, and its width in points."""
    value, *below = _stack(value, ends.strip("()").replace(", ", "--"))
    width = max([_COLUMN_DIGIT * len(value), *(_COLUMN_SMALL_DIGIT * len(it.replace("--", "-")) for it in below)])
    stacked = r"\\\sm ".join(map(latex_text, (value, *below)))
    return rf"\ci{{{stacked}}}", width


def _in_one_column(table: Table) -> str:
    """Format a table for one column of a journal. The scores get the width they need, and names wrap in the rest."""
    names, *scores = table.columns
    parts = [column.heading.rsplit(" ", 1) for column in scores]  # a unit goes below its heading
    rows, widths = [], [(_COLUMN_DIGIT + 0.2) * len(words[0]) for words in parts]
    for group, members in groupby(table.lines, lambda line: line.group):
        across = rf"\multicolumn{{{len(table.columns)}}}{{@{{}}p{{\columnwidth}}@{{}}}}"
        rows.append(rf"\midrule {across}{{\raggedright\itshape {_breakable(group, 30)}}} \\")
        for (name, _), *values in (line.cells for line in members):
            cells, needed = zip(*(_column_cell(*value) for value in values), strict=True)
            widths = list(map(max, widths, needed))
            rows.append(rf"\addlinespace[2pt]\raggedright {_breakable(name, 11)} & {' & '.join(cells)} \\")
    stacked = (r"\\".join(map(latex_text, words)) for words in parts)
    headings = " & ".join([latex_text(names.heading), *(rf"\ci{{{it}}}" for it in stacked)])
    kinds = "".join(rf"@{{\hspace{{{_COLUMN_GAP}pt}}}}c" for _ in scores)
    taken = sum(widths) + _COLUMN_GAP * len(scores)
    text = [
        r"% Needs \usepackage{booktabs}. It fills one column, of 8 cm or more.",
        r"\begin{table}[tbp]",
        rf"\caption{{{latex_text(table.title)}}}\label{{tab:{table.name}}}\smallskip",
        r"\fontsize{8}{9}\selectfont\def\sm{\fontsize{7}{8}\selectfont}",
        r"\def\ci#1{\begin{tabular}[t]{@{}c@{}}#1\end{tabular}}",
        rf"\begin{{tabular}}{{@{{}}p{{\dimexpr\columnwidth-{taken:.0f}pt}}{kinds}@{{}}}}",
        rf"\toprule {headings} \\",
        *rows,
        r"\bottomrule",
        r"\end{tabular}\par\smallskip",
        rf"\sm\raggedright {_breakable(' '.join(table.notes), 30)}\par",
        r"\end{table}",
    ]
    return "\n".join(text) + "\n"


def to_latex(table: Table) -> str:
    """Format a table as LaTeX, with each confidence interval below its value. The paper's rows are left out."""
    if isinstance(table, _ColumnTable):
        return _in_one_column(table)
    title = re.sub(r"^Table \d\. ", "", table.title)  # LaTeX numbers tables itself
    columns, body, text = table.columns, [line for line in table.lines if not line.paper], list(HEAD)
    for place, widths in enumerate(_parts(columns, body)):
        kinds = "".join("r" if columns[at].style else "l" for at in widths)
        headings = " & ".join(_heading(columns[at], width) for at, width in widths.items())
        head = rf"\toprule {headings} \\ \midrule"
        caption = rf"\caption{{{latex_text(title)}}}\label{{tab:{table.name}}} \\"
        # Each longtable increments the table counter, so undo that for every part after the first.
        text += [r"\addtocounter{table}{-1}"] if place else []
        text += [rf"\begin{{longtable}}{{{kinds}}}", *([] if place else [caption]), rf"{head}\endfirsthead"]
        text += [rf"{head}\endhead", *_rows(columns, body, widths), r"\bottomrule", r"\end{longtable}"]
    text += [r"\raggedright", *(rf"\noindent {latex_text(note)}\par" for note in table.notes), r"\endgroup"]
    return "\n".join(text) + "\n"
