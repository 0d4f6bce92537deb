"""Stage 3 for classes."""

from downstream.system import fit_and_score
from respira.tasks.training import refuse_unused, write_system_scores

check = refuse_unused
fit = fit_and_score
write_scores = write_system_scores
