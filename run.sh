#!/usr/bin/env bash
# The respira recipe.
#
#   bash run.sh [--stage N | N..M] [--stop-stage M] [--config NAME|FILE] [--data PATH]... [--exp DIR] [key=value ...]
#
#   stage 0  prepare    read the corpus, reject bad files, clean audio, draw folds   data/
#   stage 1  pretrain   continue wav2vec 2.0 with fairseq-hydra-train                pretrain/
#   stage 2  features   dump frozen encoders and spectral features                   features/
#   stage 3  train      train each system per sound and fold                         models/, scores/
#   stage 4  fuse       ensemble the systems, fuse the sounds                        scores/final.txt, model/
#   stage 5  evaluate   metrics, audit, report                                       results.json, report.html
#
# Without --data it runs a synthetic demo in exp/demo. Finished work is skipped, so it is safe to run again.
# The stages are respira/stages/*.py and the recipes configs/recipes/*.yaml.
set -euo pipefail

# shellcheck source=path.sh
. "$(dirname "${BASH_SOURCE[0]}")/path.sh"

exec respira run "$@"
