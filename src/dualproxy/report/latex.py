"""A page as LaTeX: one box as wide as the text, to `\\input` in or outside a float."""

import re
import unicodedata

from dualproxy.display import decimals
from dualproxy.report.layout import Cell, Page

PREAMBLE = "% Needs \\usepackage{booktabs}. With graphicx too, a wide table shrinks to fit.\n"

_SIGNS = {sign: f"\\{sign}" for sign in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    # At the start of a row, these would be read as part of the line break or rule before it.
    "[": "{[}",
    "*": "{*}",
}
# Beyond ASCII, these are the letters that pdfLaTeX can set in any document.
_LETTERS = set("ÀÁÂÃÄÅÆÇÈÉÊËÌÍÎÏÑÒÓÔÕÖØÙÚÛÜÝßàáâãäåæçèéêëìíîïñòóôõöøùúûüýÿ")
_LETTERS |= set("ĂăĆćČčĚěĞğİıŁłŃńŇňŐőŒœŘřŚśŞşŠšŰűŮůŹźŻżŽž")


def latex(page: Page) -> str:
    alignment = "".join("r" if column.digits else "l" for column in page.columns)
    lines = [
        r"\par\noindent\begin{minipage}{\linewidth}\centering\small",
        r"\setlength{\tabcolsep}{4pt}\providecommand{\resizebox}[3]{#3}",
        rf"\textbf{{{_escape(page.title)}}}\par\smallskip",
        r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
        rf"\begin{{tabular}}{{{alignment}}}",
        r"\toprule",
        *_header(page),
        *_body(page),
        r"\bottomrule",
        r"\end{tabular}}\par\smallskip",
        r"\footnotesize\raggedright",
        *(rf"{_escape(_open_quotes(note))}\par" for note in page.notes),
        r"\end{minipage}\par\bigskip",
    ]
    return "\n".join(lines) + "\n"


def _header(page: Page) -> list[str]:
    headings, rules, first = [], [], 1
    for heading, span in page.groups():
        headings.append(rf"\multicolumn{{{span}}}{{c}}{{{_escape(heading)}}}")
        if heading:
            rules.append(rf"\cmidrule(lr){{{first}-{first + span - 1}}}")
        first += span
    labels = [
        rf"\multicolumn{{1}}{{c}}{{{_escape(column.label)}}}"
        if column.digits
        else _escape(column.label)
        for column in page.columns
    ]
    return [_row(headings), " ".join(rules), _row(labels)] if rules else [_row(labels)]


def _body(page: Page) -> list[str]:
    widest = [
        max(map(decimals, page.texts(place))) if column.digits else None
        for place, column in enumerate(page.columns)
    ]
    has_blocks = any(len(block) > 1 for block in page.blocks)
    lines: list[str] = []
    for block in page.blocks:
        if has_blocks or not lines:
            lines.append(r"\midrule")
        lines += [_row(list(map(_cell, row, widest))) for row in block]
    return lines


def _cell(cell: Cell, most_decimals: int | None) -> str:
    if most_decimals is None or not cell.text:
        return _escape(cell.text)
    text = rf"\textbf{{{cell.text}}}" if cell.is_best else cell.text
    padding = ("." + "0" * most_decimals)[decimals(cell.text) : most_decimals]
    return rf"{text}\phantom{{{padding}}}" if padding else text


def _row(cells: list[str]) -> str:
    return " & ".join(cells) + r" \\"


def _open_quotes(text: str) -> str:
    return re.sub(r"(?<!\S)'", "`", text)


def _escape(text: str) -> str:
    return "".join(map(_character, unicodedata.normalize("NFC", text)))


def _character(sign: str) -> str:
    if " " <= sign <= "~" or sign in _LETTERS:
        return _SIGNS.get(sign, sign)
    # pdfLaTeX would stop at it. XeLaTeX and LuaLaTeX, which have \Uchar, take any character.
    return rf'\ifdefined\Uchar\char"{ord(sign):X}\relax\else{{[U+{ord(sign):04X}]}}\fi{{}}'
