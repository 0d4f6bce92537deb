# What chen2022-laptop becomes on a stethoscope's corpus: wav2vec 2.0 hears the audio four times as fast.
extends: chen2022-laptop

pretrain:
  speed: 4
  updates: 200
  overrides: {checkpoint: {save_interval_updates: 200}}

systems:
  self_supervised:
    train: {window: 6, stride: 2, batch: 64}  # half a second, as before
