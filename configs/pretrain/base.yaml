# @package _global_
# wav2vec 2.0 Base (768/3072/12), continued from model.init.
defaults: [_self_, parts/shared]

common: {log_interval: 20}
task: {max_sample_size: 250000}
dataset: {max_tokens: 1400000}
checkpoint: {save_interval_updates: 500}
optimization: {max_update: 10000, lr: [0.0005]}
model:
  init: facebook/wav2vec2-base
  encoder_layers: 12
  latent_dim: 256  # two entries of 128
  final_dim: 256
  feature_grad_mult: 0.1
  encoder_layerdrop: 0.05
