"""Run benchmarks by name. Each is a module here whose `run()` returns its figures."""

import argparse
import contextlib
import importlib
import json
import platform
import subprocess
import sys
from pathlib import Path
from typing import Any

from audio_frontend.errors import UserError, suggest

SPEED = ("dump", "pretrain", "pretrain_base", "bilstm", "prepare", "scaling", "audit", "quadratic")
ON_REQUEST = sorted(
    path.stem
    for path in Path(__file__).parent.glob("[!_]*.py")
    if path.stem not in SPEED and b"\ndef run(" in path.read_bytes()
)


def machine() -> dict[str, Any]:
    import loky
    import torch

    from audio_frontend.kernels.compute import has_bfloat16, processor

    return {
        "processor": processor("model name") or platform.processor(),
        "family": processor("cpu family"),
        "cores": loky.cpu_count(),
        "bfloat16": has_bfloat16(torch.device("cpu")),
        "torch": torch.__version__,
    }


def show(figures: dict[str, Any], indent: str = "") -> None:
    for name, value in figures.items():
        if isinstance(value, dict):
            print(f"{indent}{name}")
            show(value, indent + "  ")
        else:
            print(f"{indent + name:48} {format(value, '.5g') if isinstance(value, float) else value}", flush=True)


def alone(name: str) -> dict[str, Any]:
    """Run a benchmark in a new process. The heap and the threads that an earlier one leaves would change its times."""
    done = subprocess.run([sys.executable, "-m", "benchmarks", name, "--json"], stdout=subprocess.PIPE)
    if done.returncode:
        raise UserError(f"The benchmark '{name}' failed. Its message is above.")
    return {key: value for key, value in json.loads(done.stdout).items() if key != "machine"}


def main() -> int:
    parser = argparse.ArgumentParser("benchmarks/run.sh", description="A ratio is the peer's time over respira's.")
    described = f"default: {', '.join(SPEED)}; on request: {', '.join(ON_REQUEST)}"
    parser.add_argument("names", nargs="*", metavar="NAME", help=described)
    parser.add_argument("--json", action="store_true")
    args = parser.parse_intermixed_args()
    names = dict.fromkeys(name.removesuffix("_float32") for name in args.names or SPEED)
    for name in names.keys() - {*SPEED, *ON_REQUEST}:
        parser.error(f"There is no benchmark '{name}'. {suggest(name, [*SPEED, *ON_REQUEST])}")

    figures: dict[str, Any] = {"machine": machine()}
    if not args.json:
        show(figures)
    for name in names:
        try:
            with contextlib.redirect_stdout(sys.stderr):
                found = alone(name) if len(names) > 1 else importlib.import_module(f"benchmarks.{name}").run()
        except UserError as error:
            print(error, file=sys.stderr)
            return 2
        figures |= found
        if not args.json:
            show(found)
    if args.json:
        print(json.dumps(figures, indent=1))
    return 0


if __name__ == "__main__":
    raise SystemExit(main())
