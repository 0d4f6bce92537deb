# shellcheck shell=bash
# Source this file. It makes .venv on first use and puts it on PATH.
#   PYTHON          the interpreter for a new .venv (default: the first of Python 3.11, 3.12 and 3.13 on PATH)
#   RESPIRA_TORCH   pip's arguments for PyTorch (default: the one in .venv, or else the tested torch==2.13.0,
#                   which on Linux is a 3 GB build for CUDA 13; docs/clusters.md names the others)
#   RESPIRA_EXTRAS  further packages, such as transformers, tensorboard, test or benchmark

RESPIRA_ROOT=$(cd "$(dirname "${BASH_SOURCE[0]:-$0}")" && pwd)

respira_python() {
  local candidate found
  for candidate in "${PYTHON:-python3.11}" "${PYTHON:-python3.12}" "${PYTHON:-python3.13}" "${PYTHON:-python3}"; do
    found=$("$candidate" -c 'import sys; print("%d.%d" % sys.version_info[:2])' 2>/dev/null) || found=
    case $found in 3.11 | 3.12 | 3.13)
      echo "$candidate"
      return 0
      ;;
    esac
  done
  echo "respira needs Python 3.11, 3.12 or 3.13, but $candidate is ${found:+Python }${found:-missing}." \
    "Install one and name it: PYTHON=/path/to/python3.12 bash run.sh" >&2
  return 2
}

respira_install() (
  venv=$RESPIRA_ROOT/.venv
  stamp=$venv/respira-ready-${RESPIRA_EXTRAS:-base}
  wanted="$RESPIRA_ROOT $(cat "$RESPIRA_ROOT"/{pyproject.toml,setup.py,audio_frontend/kernels/*.c} | cksum)"
  last_torch() { cat "$venv/respira-torch" 2>/dev/null || true; }
  wants_other_torch() { [ -n "${RESPIRA_TORCH:-}" ] && [ "$RESPIRA_TORCH" != "$(last_torch)" ]; }
  ready() { [ -x "$venv/bin/python" ] && [ "$(cat "$stamp" 2>/dev/null)" = "$wanted" ] && ! wants_other_torch; }
  ready && exit 0
  if [ ! -x "$venv/bin/python" ] || [ -e "$venv/respira-unfinished" ]; then
    python=$(respira_python) || exit 2
  fi
  if command -v flock >/dev/null; then
    exec 9>"$venv.lock" && flock 9
    ready && exit 0
  fi

  echo "Setting up $venv. This takes a few minutes, once." >&2
  # An interrupted first set-up can leave half a package that pip takes for whole, so it starts over.
  [ -e "$venv/respira-unfinished" ] && rm -rf "${venv:?}/lib" "${venv:?}/bin"
  [ -x "$venv/bin/python" ] || { mkdir -p "$venv" && touch "$venv/respira-unfinished"; }
  log=$venv/setup.log
  step() {
    echo "  $1" >&2
    "${@:2}" >>"$log" 2>&1 && return
    tail -n 5 "$log" >&2
    echo "Set-up failed at: $1. The whole log is $log. Mend the cause and run the same command again." >&2
    exit 2
  }
  install=("$venv/bin/python" -m pip install)
  [ -x "$venv/bin/python" ] || step "virtual environment" "$python" -m venv "$venv"

  torch_version() { "$venv/bin/python" -I -c 'from importlib.metadata import version; print(version("torch"))' 2>/dev/null; }
  if ! torch_version >/dev/null || wants_other_torch; then
    torch=${RESPIRA_TORCH:-$(last_torch)}
    if [ -z "$torch" ] && [ "$(uname)" = Linux ]; then
      echo "  PyPI's PyTorch is a 3 GB build for CUDA 13. Without an NVIDIA GPU, press Ctrl-C and take the small one:" >&2
      echo '    RESPIRA_TORCH="torch==2.13.0 --index-url https://download.pytorch.org/whl/cpu" bash run.sh' >&2
    fi
    # pip would take the CPU build of a version for its CUDA build.
    torch_version >/dev/null && again=--force-reinstall || again=
    # shellcheck disable=SC2086  # these may hold several arguments, or none
    step "PyTorch" "${install[@]}" $again ${torch:-torch==2.13.0}
    echo "$torch" >"$venv/respira-torch"
  fi
  version=$(torch_version)
  case $version in 1.* | 2.[0-9].* | 2.10.*)
    echo "respira needs PyTorch 2.11 or later, but $venv has $version. Name a later one in RESPIRA_TORCH." >&2
    exit 2
    ;;
  esac
  # Named in every later step, it cannot be replaced for the sake of another package, such as fairseq's torchaudio.
  install+=("torch==$version")

  step "build tools" "${install[@]}" cython numpy "setuptools>=77" wheel
  # READTHEDOCS leaves out fairseq's compiled parts, which respira does not use.
  # --no-cache-dir keeps that reduced build away from other projects.
  step "fairseq" env READTHEDOCS=1 "${install[@]}" --no-build-isolation --no-cache-dir fairseq-fixed==0.12.3.1
  step "respira" "${install[@]}" --no-build-isolation -e "${RESPIRA_ROOT}[${RESPIRA_EXTRAS:-onnx}]"
  rm -f "$venv/respira-unfinished"
  echo "$wanted" >"$venv/respira-ready-base"
  echo "$wanted" >"$stamp"
)

respira_install || return 2
export PATH="$RESPIRA_ROOT/.venv/bin:$PATH"
