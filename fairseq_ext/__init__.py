"""The fairseq user directory. Importing it registers these names with fairseq:

task `respira_pretraining`, model `respira_wav2vec2`, criterion `respira_wav2vec`, optimizer `respira_adam`, and
lr_scheduler `respira_linear`.

What stock fairseq gets wrong is mended by subclass or by configuration, and no installed file is edited:

- importing it sets up logging for the whole process: here
- gathering logs across ranks needs CUDA: `criterion.py`
- its torchrun path divides by the GPU count: `configs/pretrain/launch/torchrun.yaml`
- ranks cannot send each other a checkpoint: `configs/pretrain/parts/shared.yaml`
- autocast fails where the mask embedding is written, and each batch waits for the device: `model.py`, `criterion.py`
- half precision turns the gradients of a trained model: `encoder.py`
- running out of memory skips batches for ever: `task.py`
- batching needs a compiled extension, and masks ignore the seed: `dataset.py`
- uniform and non-overlapping masks fail with today's NumPy: `masking.py`
"""

import logging

# logging.basicConfig, which fairseq calls on import, does nothing while the root logger has a handler.
logging.root.addHandler(_placeholder := logging.NullHandler())
try:
    from fairseq_ext import criterion, model, optimization, task  # noqa: F401
finally:
    logging.root.removeHandler(_placeholder)
