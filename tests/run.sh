#!/usr/bin/env bash
# All tests, from a fresh clone. Arguments go to pytest.
#   RESPIRA_TEST_DATA    the folder with data/ and reference/ (default ../shared); tests that need it skip without it
#   RESPIRA_KILL_POINTS  how many times the recipe is killed and restarted (default 3)
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."

# shellcheck source=path.sh
RESPIRA_EXTRAS='test' . ./path.sh

# Each of the many processes would otherwise compile the source anew.
unset PYTHONDONTWRITEBYTECODE

# Two processes with one thread each are faster here than one with many.
OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 exec python -m pytest -n 2 --dist worksteal "$@"
