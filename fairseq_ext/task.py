"""The pretraining task: warm starts that are checked, and resumes that are safe."""

import logging
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import torch
from fairseq.dataclass import FairseqDataclass
from fairseq.tasks import FairseqTask, register_task
from omegaconf import II, MISSING

from audio_frontend.errors import UserError
from audio_frontend.kernels.compute import allocated_bytes, free_bytes
from audio_frontend.weights import Weights
from fairseq_ext.checkpoints import LAST, architecture, read_start, restore_whole_checkpoint, warm_start
from fairseq_ext.dataset import JOINED, Batches, Clips

log = logging.getLogger(__name__)
FORMAT_VERSION = 1
OUT_OF_MEMORY = ("out of memory", "can't allocate memory", "_ALLOC_FAILED")
JOINED_SHARE = 0.5
"""Of a GPU's free memory, what joined batches may hold after the forward pass. The backward pass needs more."""


class Stopped(SystemExit):
    """Ends the trainer with one line and no traceback. fairseq catches no `SystemExit`."""

    def __init__(self, reason: str) -> None:
        super().__init__(f"Error: {reason}")
        self.reason = reason


@contextmanager
def _stop_if_out_of_memory() -> Iterator[None]:
    """fairseq would skip the batch and take the next, for ever if none fits, and silently drop those that do not."""
    try:
        yield
    except RuntimeError as error:
        if not any(sign in str(error) for sign in OUT_OF_MEMORY):
            raise
        raise Stopped(
            f"A batch ran out of memory ({'. '.join(str(error).splitlines()[0].split('. ')[:2])}). "
            "Halve pretrain.overrides.dataset.max_tokens and double pretrain.batches_per_update, which keeps the size "
            "of an update, or set pretrain.overrides.model.checkpoint_activations=true. On a GPU, first try "
            "pretrain.overrides.task.join_batches=false."
        ) from None


def _device(batches: list[dict[str, Any]]) -> torch.device:
    return batches[0]["net_input"]["source"].device


def _samples(batches: list[dict[str, Any]]) -> int:
    return sum(batch["net_input"]["source"].numel() for batch in batches)


@dataclass
class TaskConfig(FairseqDataclass):
    data: str = field(default=MISSING, metadata={"help": "folder with train.tsv and valid.tsv"})
    normalize: bool = field(default=True, metadata={"help": "give each crop zero mean and unit variance"})
    max_sample_size: int = field(default=64000, metadata={"help": "longer clips are cropped at random"})
    speed: int = field(default=1, metadata={"help": "play the audio this many times as fast, before it is cropped"})
    join_batches: bool = field(
        default=True, metadata={"help": "on a GPU, pass an update's batches together if they fit"}
    )
    sample_rate: int = 16000
    rebuild_batches: bool = True
    format_version: int = FORMAT_VERSION
    save_dir: str = II("checkpoint.save_dir")
    restore_file: str = II("checkpoint.restore_file")
    max_update: int = II("optimization.max_update")
    update_freq: list[int] = II("optimization.update_freq")  # noqa: RUF009
    world_size: int = II("distributed_training.distributed_world_size")


@register_task("respira_pretraining", dataclass=TaskConfig)
class Pretraining(FairseqTask):
    cfg: TaskConfig
    largest_pass = (0, 0)
    """The samples of audio in the largest forward pass so far, and the bytes that it held on the GPU."""

    @property
    def batches_per_rank(self) -> int:
        return self.cfg.max_update * self.cfg.update_freq[0]

    def build_model(self, cfg: Any, from_checkpoint: bool = False) -> Any:
        self.model = super().build_model(cfg, from_checkpoint)
        if from_checkpoint:
            return self.model
        try:
            if not self._resumes() and cfg.init:
                log.info(warm_start(self.model, read_start(cfg.init), cfg.init, self.cfg.normalize))
        except UserError as error:
            raise Stopped(str(error)) from None
        return self.model

    def _resumes(self) -> bool:
        if self.cfg.max_update <= 0:
            raise UserError("Set optimization.max_update: the schedules scale to it.")
        if self.cfg.restore_file != LAST:
            if not Path(self.cfg.restore_file).is_file():
                raise UserError(f"checkpoint.restore_file={self.cfg.restore_file} does not exist. Check the path.")
            return True
        distributed = torch.distributed.is_initialized()
        if not distributed or torch.distributed.get_rank() == 0:
            restore_whole_checkpoint(Path(self.cfg.save_dir))
        if distributed:
            torch.distributed.barrier()
        return Path(self.cfg.save_dir, LAST).is_file()

    def load_dataset(self, split: str, **_: Any) -> None:
        per_update = self.cfg.update_freq[0] * self.cfg.world_size if split == "train" else 1
        try:
            self.datasets[split] = Clips(
                Path(self.cfg.data, f"{split}.tsv"),
                self.model.cfg,
                crop=self.cfg.max_sample_size,
                normalise=self.cfg.normalize,
                batches_per_update=per_update,
                speed=self.cfg.speed,
            )
        except UserError as error:
            raise Stopped(str(error)) from None

    def get_batch_iterator(self, *args: Any, **kwargs: Any) -> Batches:
        batches = super().get_batch_iterator(*args, **kwargs)
        batches.__class__ = Batches
        if batches.dataset is self.datasets.get("train") and len(self.cfg.update_freq) == 1:
            batches.per_update = self.cfg.update_freq[0]
        return batches

    def _passes(self, batches: list[dict[str, Any]]) -> Iterator[list[dict[str, Any]]]:
        """Batches in groups that fit in memory, by what earlier passes took. On a CPU each goes alone."""
        while batches:
            (samples, held), count = self.largest_pass, 1
            if held > 0 and self.cfg.join_batches:
                room = samples * JOINED_SHARE * free_bytes(_device(batches)) / held
                count += sum(_samples(batches[:stop]) <= room for stop in range(2, len(batches) + 1))
            yield batches[:count]
            batches = batches[count:]

    @_stop_if_out_of_memory()
    def train_step(
        self, sample: Any, model: Any, criterion: Any, optimizer: Any, update_num: int, ignore_grad: bool = False
    ) -> tuple[Any, int, dict[str, Any]]:
        logs: Counter[str] = Counter()
        for batches in self._passes(sample.get(JOINED, [sample])):
            model.train()
            model.set_num_updates(update_num)
            before = allocated_bytes(device := _device(batches))
            loss, _, figures = criterion(model, {JOINED: batches})
            self.largest_pass = max(self.largest_pass, (_samples(batches), allocated_bytes(device) - before))
            optimizer.scales_loss = criterion.dtype == torch.float16
            optimizer.backward(0 * loss if ignore_grad else loss)
            logs.update(figures)
        return logs["loss"], logs["sample_size"], dict(logs)

    @_stop_if_out_of_memory()
    def valid_step(self, *args: Any, **kwargs: Any) -> Any:
        return super().valid_step(*args, **kwargs)

    @_stop_if_out_of_memory()
    def optimizer_step(self, optimizer: Any, model: Any, update_num: int) -> None:
        # fairseq takes one more step when it resumes a run that had finished.
        if update_num < self.cfg.max_update:
            optimizer.step()

    def post_save(self, path: str, num_updates: int) -> None:
        self.save_encoder(Path(path).with_name("encoder.safetensors"))

    def save_encoder(self, path: Path) -> None:
        """Keep the weights in the form that stage 2 and bundles read, which needs neither fairseq nor pickle."""
        about = architecture(self.model.cfg) | {"normalize": self.cfg.normalize}
        if self.cfg.speed > 1:
            about["speed"] = self.cfg.speed
        Weights(dict(self.model.state_dict()), about).save(path)
