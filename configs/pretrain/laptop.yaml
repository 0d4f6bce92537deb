# @package _global_
# The first layers of a public model, on frozen convolutions: minutes on a CPU.
defaults: [_self_, parts/shared]

common: {log_interval: 5}
task: {max_sample_size: 32000}
dataset: {max_tokens: 128000}
checkpoint: {save_interval_updates: 60}
optimization: {max_update: 120, lr: [0.0003]}
model:
  init: facebook/wav2vec2-base-960h
  encoder_layers: 2
  latent_dim: 256
  final_dim: 256
  feature_grad_mult: 0
  encoder_layerdrop: 0
  head_lr_factor: 12  # the starting checkpoint lacks these parts, so they have much further to go
