"""What fairseq's log says about a run, and what to do if it went wrong."""

import contextlib
import json
import logging
import math
import re
from datetime import datetime
from pathlib import Path
from typing import Any

from tqdm import tqdm

log = logging.getLogger("respira")
LINE = re.compile(r"\[(train_inner|valid)\]\[INFO\] - (\{.*\})")
NEWS = re.compile(r"\[fairseq_ext\.\w+\]\[INFO\] - ((?:warm start|computing on|compiling) .*)")
PACE = re.compile(r'^\[([^]]+)\]\[train_inner\].*"num_updates": "(\d+)"', re.MULTILINE)
OWN_ERROR = re.compile(r"^(?:\[rank\d+\]: )?Error: (.*)", re.MULTILINE)
EXCEPTION = re.compile(r"^(?:\[rank\d+\]: )?([\w.]+(?:Error|Exception)\b.*)", re.MULTILINE)
AFTERMATH = re.compile(r"ChildFailedError|Connection (closed|reset) by peer")
"""What the launcher and the other ranks say once one rank has stopped."""
FAIRSEQ_NAMES = {"update": "num_updates", "loss": "loss_0", "accuracy": "accuracy", "perplexity": "code_perplexity"}
MIN_PERPLEXITY_PER_GROUP = 3
MIN_GAIN_BITS = 0.1


def read(log_file: Path) -> str:
    return log_file.read_text(errors="replace") if log_file.exists() else ""


def curves(text: str) -> dict[str, list[dict[str, float]]]:
    """The `train` and `valid` points. `loss` is the contrastive part, in bits. After a resume the later line counts."""
    points: dict[str, dict[float, dict[str, float]]] = {"train": {}, "valid": {}}
    for kind, line in LINE.findall(text):
        with contextlib.suppress(ValueError, KeyError):
            values = {name.removeprefix("valid_"): value for name, value in json.loads(line).items()}
            point = {ours: float(values[theirs]) for ours, theirs in FAIRSEQ_NAMES.items()}
            if all(map(math.isfinite, point.values())):
                points[kind.removesuffix("_inner")][point["update"]] = point
    return {kind: [by_update[update] for update in sorted(by_update)] for kind, by_update in points.items()}


class Follower:
    """Shows the log as it grows: updates on the bar, and as messages the starting point, the device and the time."""

    def __init__(self, log_file: Path, bar: tqdm) -> None:
        self.log_file, self.bar = log_file, bar
        self.position = log_file.stat().st_size if log_file.exists() else 0
        self.pace: list[tuple[datetime, int]] = []

    def catch_up(self) -> None:
        if not self.log_file.exists():
            return
        with self.log_file.open("rb") as file:
            file.seek(self.position)
            whole_lines, end, _ = file.read().rpartition(b"\n")
        self.position += len(whole_lines) + len(end)
        text = whole_lines.decode(errors="replace")
        for message in NEWS.findall(text):
            self.bar.clear()
            log.info(message)
        if points := curves(text)["train"]:
            self.bar.set_postfix_str(f"loss {points[-1]['loss']:.2f}", refresh=False)
            self.bar.update(int(points[-1]["update"]) - self.bar.n)
        if len(self.pace) < 2:
            self.pace += [(datetime.fromisoformat(time), int(update)) for time, update in PACE.findall(text)]
            if len(self.pace) >= 2 and self.pace[-1][1] < self.bar.total:
                self._say_time_left()

    def _say_time_left(self) -> None:
        """The updates before the first line of the log are left out, since they include the start."""
        (began, first), (now, done) = self.pace[0], self.pace[-1]
        each = (now - began).total_seconds() / max(1, done - first)
        hours, minutes = divmod(math.ceil(each * (self.bar.total - done) / 60), 60)
        left = f"{hours} h {minutes} min" if hours else f"{minutes} min"
        self.bar.clear()
        log.info(f"{self.bar.desc} will take about {left} more, at {each:.2f} s an update")


def cause_of_stop(text: str) -> str:
    """The line that best says why a run stopped, from what all its ranks wrote."""
    if explained := OWN_ERROR.findall(text):
        return explained[0]
    if exceptions := [line for line in EXCEPTION.findall(text) if not AFTERMATH.search(line)]:
        return exceptions[-1][:400]
    if "SIGKILL" in text:
        return (
            "fairseq was killed, most often for want of memory. "
            "Lower pretrain.overrides.dataset.max_tokens, or give it more (slurm.memory_gb)."
        )
    lines = [line for line in text.splitlines() if line.strip() and "HYDRA_FULL_ERROR" not in line]
    return lines[-1][-400:] if lines else "no output"


def diagnose(last: dict[str, float], chance: float, groups: int) -> str | None:
    if last["perplexity"] < MIN_PERPLEXITY_PER_GROUP * groups:
        return (
            f"The codebook collapsed: about {last['perplexity']:.0f} codes are in use, so the accuracy of "
            f"{last['accuracy']:.2f} means nothing. Lower pretrain.learning_rate or raise pretrain.batches_per_update."
        )
    if last["loss"] > chance - MIN_GAIN_BITS:
        return (
            f"The held-out loss of {last['loss']:.2f} bits is at chance ({chance:.2f}), so pretraining learnt nothing. "
            "Raise pretrain.updates, or start from a public model with pretrain.init."
        )
    return None


def summarise(text: str, model: dict[str, Any]) -> dict[str, Any]:
    """The content of summary.json. `model` is that section of the fairseq settings."""
    points = curves(text)
    chance = math.log2(int(model["num_negatives"]) + 1)
    if not points["valid"]:
        problem = "The log has no finite held-out loss. Lower pretrain.learning_rate."
        return {"chance": chance, "problem": problem, **points}
    last = points["valid"][-1]
    figures = {"held_out_loss": last["loss"], "accuracy": last["accuracy"], "code_perplexity": last["perplexity"]}
    return {"chance": chance, **figures, "problem": diagnose(last, chance, int(model["latent_groups"])), **points}
