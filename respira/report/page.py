"""A report as one HTML file that needs no script and no network, and its tables and plots as files."""

import base64
import re
from pathlib import Path

from audio_frontend.files import write_text
from manifests.tables import csv_text
from respira.engine.version import VERSION
from respira.report.content import Report
from respira.report.section import Rows, Table

NUMBER = re.compile(r"[-+<]?[\d∞].*|too few|", re.DOTALL)
LATEX_SPELLING = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": "$<$",
    ">": "$>$",
    "|": "$|$",
    "∞": r"$\infty$",
}


def _latex_cell(text: str) -> str:
    escaped = re.sub(r"[\\~^<>|&%$#_{}∞]", lambda m: LATEX_SPELLING.get(m[0], "\\" + m[0]), " ".join(text.split()))
    return "{" + escaped + "}"


def latex(rows: Rows) -> str:
    head, *body = (" & ".join(map(_latex_cell, row)) + r" \\" for row in rows)
    columns = "l" * len(rows[0])
    lines = [rf"\begin{{tabular}}{{{columns}}}", r"\hline", head, r"\hline", *body, r"\hline", r"\end{tabular}"]
    return "\n".join(lines) + "\n"


def address(kind: str, content: str | bytes) -> str:
    data = content.encode("utf-8", "backslashreplace") if isinstance(content, str) else content
    return f"data:{kind};base64,{base64.b64encode(data).decode()}"


def _column_kinds(table: Table) -> list[str]:
    """The style of each column: `n` for numbers and `t` for text."""
    _, *columns = zip(*table.text[1:], strict=True)
    kinds = ["n" if all(map(NUMBER.fullmatch, cells)) else "t" for cells in columns]
    return ["t", "t", *kinds[1:]] if table.grouped else ["t", *kinds]


def write_page(path: Path, report: Report) -> Path:
    import jinja2

    loader = jinja2.FileSystemLoader(Path(__file__).parent)
    environment = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.globals.update(address=address, csv=csv_text, latex=latex, column_kinds=_column_kinds, version=VERSION)
    return write_text(path, environment.get_template("page.jinja").render(report=report))


def write_parts(folder: Path, report: Report) -> list[Path]:
    """Each plot as SVG, and each table as CSV and as LaTeX."""
    opening = report.content.opening
    plots = {"verdict": opening.picture} if opening.picture else {}
    tables = {"opening": opening.table} if opening.table else {}
    for section in report.sections:
        tables |= section.filled_tables
        plots |= section.plots
    files = [write_text(folder / f"{name}.svg", str(plot)) for name, plot in plots.items()]
    for name, table in tables.items():
        files.append(write_text(folder / f"{name}.csv", csv_text(table.with_numbers)))
        files.append(write_text(folder / f"{name}.tex", latex(table.text)))
    return files
