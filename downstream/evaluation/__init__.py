"""From scores, cases and a decision rule to figures, their intervals and their audit."""
