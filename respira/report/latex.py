"""A table for a paper."""

import re

from respira.report.section import Rows

SPELLED = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": "$<$",
    ">": "$>$",
    "|": "$|$",
    "∞": r"$\infty$",
}


def _cell(text: str) -> str:
    escaped = re.sub(r"[\\~^<>|&%$#_{}∞]", lambda m: SPELLED.get(m[0], "\\" + m[0]), " ".join(text.split()))
    return "{" + escaped + "}"


def latex(rows: Rows) -> str:
    head, *body = (" & ".join(map(_cell, row)) + r" \\" for row in rows)
    columns = "l" * len(rows[0])
    lines = [rf"\begin{{tabular}}{{{columns}}}", r"\hline", head, r"\hline", *body, r"\hline", r"\end{tabular}"]
    return "\n".join(lines) + "\n"
