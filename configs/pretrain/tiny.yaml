# @package _global_
# A toy that trains in seconds and needs no download. It tests the plumbing.
defaults: [_self_, parts/shared]

common: {log_interval: 1}
task: {max_sample_size: 16000}
dataset: {max_tokens: 64000}
checkpoint: {save_interval_updates: 4}
optimization: {max_update: 8, lr: [0.0005]}
model:
  init: null
  conv_feature_layers: "[(32, 10, 5)] + [(32, 3, 2)] * 4 + [(32, 2, 2)] * 2"
  encoder_layers: 2
  encoder_embed_dim: 48
  encoder_ffn_embed_dim: 96
  encoder_attention_heads: 2
  conv_pos: 16
  conv_pos_groups: 4
  latent_dim: 32
  final_dim: 32
  feature_grad_mult: 0.1
  encoder_layerdrop: 0
