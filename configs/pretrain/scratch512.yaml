# @package _global_
# The sizes that Chen et al. give (512/2048/8). No public checkpoint has them, so this trains from scratch.
defaults: [_self_, parts/shared]

common: {log_interval: 20}
task: {max_sample_size: 250000}
dataset: {max_tokens: 1400000}
checkpoint: {save_interval_updates: 500}
optimization: {max_update: 10000, lr: [0.0005]}
model:
  init: null
  encoder_layers: 12
  encoder_embed_dim: 512
  encoder_ffn_embed_dim: 2048
  encoder_attention_heads: 8
  latent_dim: 256
  final_dim: 256
  feature_grad_mult: 0.1
  encoder_layerdrop: 0.05
