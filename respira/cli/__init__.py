"""The command line: its log and its exit codes. A command's code is imported only when it runs."""

import errno
import importlib
import logging
import os
import sys
from collections.abc import Sequence

from audio_frontend.errors import UserError
from respira.cli.arguments import parse

COMMANDS = {
    "run": "recipes",
    "sweep": "recipes",
    "inspect": "corpora",
    "download": "corpora",
    "predict": "models",
    "events": "models",
    "validate": "scores",
    "embed": "models",
    "export": "models",
    "review": "review",
    "score": "scores",
    "audit": "scores",
    "cough": "coughs",
}
"""The module here that holds each command, as a function of that name. It returns 1 if it refused some files."""


class _Format(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        level = "warning: " if record.levelno > logging.INFO else ""
        return f"{self.formatTime(record, '%H:%M:%S')} {level}{record.getMessage()}"


def main(arguments: Sequence[str] | None = None) -> int:
    parsed = parse(sys.argv[1:] if arguments is None else arguments)
    log, handler = logging.getLogger("respira"), logging.StreamHandler()
    handler.setFormatter(_Format())
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    if reconfigure := getattr(sys.stdout, "reconfigure", None):
        reconfigure(errors="backslashreplace")
    try:
        module = importlib.import_module(f"respira.cli.{COMMANDS[parsed.command]}")
        return getattr(module, parsed.command)(parsed) or 0
    except UserError as error:
        print(f"respira: {error}", file=sys.stderr)
    except KeyboardInterrupt:
        print("respira: interrupted. Finished work is kept, and the same command goes on from there.", file=sys.stderr)
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        remedy = (
            "Free some disk space and run it again; finished work is kept."
            if full
            else "Check the path and its permissions."
        )
        print(
            f"respira: {error.strerror or error}{f': {error.filename}' * bool(error.filename)}. {remedy}",
            file=sys.stderr,
        )
    finally:
        log.removeHandler(handler)
    return 2
