# @package _global_
# What every pretraining file has in common. It is read after them, since Hydra lays fairseq's own defaults over
# whatever comes before the file that was named. So a key is either here or in each of those files.
defaults:
  - _self_
  - /launch: local
  - override /hydra/job_logging: stdout
  - override /hydra/hydra_logging: disabled

hydra:
  run: {dir: .}
  output_subdir: null
  job: {chdir: false}
  job_logging:
    formatters:
      simple: {format: "[%(asctime)s][%(name)s][%(levelname)s] - %(message)s"}

common:
  user_dir: ???
  log_format: json
  seed: 0

task:
  _name: respira_pretraining
  data: ???
  normalize: true

dataset:
  num_workers: 0
  required_batch_size_multiple: 1
  # Small corpora have epochs of a few updates, so validation and saving go by updates.
  validate_interval: 1000000
  validate_interval_updates: ${checkpoint.save_interval_updates}

checkpoint:
  save_dir: checkpoints
  save_interval: 1000000
  keep_interval_updates: 1
  no_epoch_checkpoints: true
  best_checkpoint_metric: loss_0
  load_checkpoint_on_all_dp_ranks: true  # fairseq's broadcast of a checkpoint fails since PyTorch 2.6

distributed_training:
  distributed_world_size: 1
  ddp_backend: legacy_ddp

criterion:
  _name: respira_wav2vec
  loss_weights: [0.1, 10]  # alpha, beta
  precision: auto

optimizer:
  _name: respira_adam

lr_scheduler:
  _name: respira_linear
  warmup_fraction: 0.08

model:
  _name: respira_wav2vec2
  quantize_targets: true
  latent_groups: 2
  latent_vars: 320
  latent_temp: [2, 0.5, 0.999995]
  num_negatives: 100
  logit_temp: 0.1
  dropout_input: 0.1
  dropout_features: 0.1
