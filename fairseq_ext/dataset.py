"""Batches of like length from a fairseq TSV. No clip is skipped, and nothing is padded."""

from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import soundfile
import torch
from fairseq.data import CountingIterator, EpochBatchIterator, FairseqDataset

from audio_frontend.errors import UserError
from audio_frontend.front_ends.base import standardise
from audio_frontend.front_ends.speed import low_pass, speed_up
from audio_frontend.front_ends.wav2vec2 import receptive_field
from audio_frontend.settings import SAMPLE_RATE
from fairseq_ext.checkpoints import parse_convolutions
from fairseq_ext.masking import Masking
from manifests.batching import like_length_batches

JOINED = "joined"
"""The key of a sample that is a list of batches."""


class Batches(EpochBatchIterator):
    """An epoch's batches, of which a rank takes `per_update` for each update.

    The trainer hands them to the task one by one. So the first sample of an update holds them all, and the rest none.
    """

    per_update = 1

    def _get_iterator_for_epoch(self, *args: Any, **kwargs: Any) -> Any:
        def by_update() -> Iterator[dict[str, Any]]:
            while update := list(islice(batches, self.per_update)):
                yield {JOINED: update}
                yield from ({JOINED: []} for _ in update[1:])

        batches = super()._get_iterator_for_epoch(*args, **kwargs)
        if batches is None or self.per_update == 1:
            return batches
        return CountingIterator(by_update(), start=batches.n, total=batches.total)

    def state_dict(self) -> dict[str, Any]:
        """Stock stores how many batches one rank has had, which is another place in the epoch for other ranks."""
        return super().state_dict() | {"ranks": self.num_shards}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        done = state_dict.get("iterations_in_epoch", 0) * state_dict.get("ranks", self.num_shards)
        super().load_state_dict(state_dict | {"iterations_in_epoch": done // self.num_shards})


class Clips(FairseqDataset):
    """An index holds a row and a random number for the epoch, so a batch's crops and masks follow from its indices.

    That makes them the same in any worker, on any rank and after a resume.
    """

    def __init__(
        self, tsv: Path, model: Any, *, crop: int, normalise: bool, batches_per_update: int, speed: int = 1
    ) -> None:
        if not tsv.is_file():
            raise UserError(f"{tsv} does not exist. Run stage 0, and set task.data to <exp>/data/fairseq/all.")
        root, *lines = tsv.read_text(encoding="utf-8").splitlines()
        if not lines:
            raise UserError(f"{tsv} lists no audio. Pretraining needs at least two subjects.")
        self.root, self.files = tsv.parent / root, [line.rsplit("\t", 1)[0] for line in lines]
        self.width, self.hop = receptive_field(parse_convolutions(model.conv_feature_layers))
        self.masking = Masking.of(model)
        # At least two spans are masked, and some context must be left beside them.
        shortest = self.width + self.hop * (2 * model.mask_length + 4)
        samples = np.array([int(line.rsplit("\t", 1)[1]) for line in lines])
        self.sizes = (samples // speed).clip(shortest, max(crop, shortest))
        self.speed, self.taps = speed, low_pass(speed)
        self.normalise, self.batches_per_update = normalise, batches_per_update

    def __len__(self) -> int:
        return len(self.files)

    def __getitem__(self, index: int) -> int:
        return int(index)

    def ordered_indices(self) -> np.ndarray:
        order = np.lexsort((np.random.random(len(self)), self.sizes))  # fairseq seeds this by epoch
        return order + len(self) * np.random.randint(1 << 30)

    def filter_indices_by_size(self, indices: np.ndarray, max_sizes: Any) -> tuple[np.ndarray, list[int]]:
        return indices, []

    def batch_by_size(
        self, indices: np.ndarray, max_tokens: int | None = None, max_sentences: int | None = None, **_: Any
    ) -> list[np.ndarray]:
        sizes = self.sizes[indices % len(self)]
        batches = [indices[part] for part in like_length_batches(sizes, max_tokens, max_sentences)]
        # Whole updates only: a short last one would differ with the number of ranks.
        return batches + [batches[-1 - i % len(batches)] for i in range(-len(batches) % self.batches_per_update)]

    def collater(self, indices: list[int]) -> dict[str, Any]:
        if not indices:
            return {}
        rng, rows = np.random.default_rng(indices), np.array(indices) % len(self)
        frames = (int(self.sizes[rows].min()) - self.width) // self.hop + 1
        length = self.width + (frames - 1) * self.hop
        audio = torch.from_numpy(np.stack([self._crop(row, length * self.speed, rng) for row in rows]))
        source = speed_up(audio, self.taps, self.speed) if self.speed > 1 else audio
        seed = int(rng.integers(1 << 30))
        masks = self.masking.draw(len(rows), frames, seed)
        inputs = {"source": standardise(source, 1, 1e-7) if self.normalise else source}
        inputs["mask_indices"] = torch.from_numpy(masks)
        about = {"id": torch.from_numpy(rows), "seed": seed, "sample_size": int(masks.sum())}
        return about | {"net_input": inputs, "audio": audio}

    def _crop(self, row: int, length: int, rng: np.random.Generator) -> np.ndarray:
        with soundfile.SoundFile(self.root / self.files[row]) as file:
            if file.samplerate != SAMPLE_RATE or file.channels != 1:
                raise UserError(f"{file.name} is not 16 kHz mono. Pretrain on the TSVs that stage 0 writes.")
            file.seek(int(rng.integers(max(0, file.frames - length) + 1)))
            return np.resize(file.read(length, dtype="float32"), length)  # repeats a clip that is too short
