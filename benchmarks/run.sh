#!/usr/bin/env bash
# respira beside its peers, on real recordings. Run nothing else meanwhile.
#
#   bash benchmarks/run.sh [NAME...] [--json]      --help lists the names
#
#   RESPIRA_TEST_DATA      the folder that holds data/ (default ../shared)
#   RESPIRA_BENCHMARK_EXP  where long runs are kept, so that they resume (default exp/benchmarks)
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."

# shellcheck source=path.sh
RESPIRA_EXTRAS=benchmark . ./path.sh

exec python -m benchmarks "$@"
