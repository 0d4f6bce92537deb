"""`fairseq-hydra-train` under a stopwatch. It prints the seconds of audio that it trained on in a second."""

import time
from typing import Any

import torch

import fairseq_ext  # noqa: F401  # isort: skip
from fairseq.data import data_utils
from fairseq.trainer import Trainer
from fairseq_cli.hydra_train import cli_main

from fairseq_ext.dataset import JOINED

ANSWER = "audio seconds a second:"


def _batch_by_size(indices: Any, num_tokens_fn: Any, max_tokens: int, **_: Any) -> list[list[int]]:
    """Stock's rule. Its own code for it is a compiled extension, which the installed fairseq lacks."""
    batches: list[list[int]] = []
    longest = 0
    for index in indices:
        longest = max(longest, size := num_tokens_fn(index))
        if not batches or (len(batches[-1]) + 1) * longest > max_tokens:
            batches.append([])
            longest = size
        batches[-1].append(index)
    return batches


def main() -> None:
    """The first third of the updates warms up. The trainer waits for the device at the end of each."""
    step, ends, samples = Trainer.train_step, [], []

    def timed(self: Any, update: list[Any], *arguments: Any) -> Any:
        logs = step(self, update, *arguments)
        if self.cuda:
            torch.cuda.synchronize()
        ends.append(time.perf_counter())
        samples.append(sum(x["net_input"]["source"].numel() for sample in update for x in sample.get(JOINED, [sample])))
        return logs

    Trainer.train_step, data_utils.batch_by_size = timed, _batch_by_size
    cli_main()
    warm = len(ends) // 3
    print(ANSWER, sum(samples[warm + 1 :]) / 16000 / (ends[-1] - ends[warm]))
