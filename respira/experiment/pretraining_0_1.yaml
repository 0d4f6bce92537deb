# The files of configs/pretrain as respira 0.1 read them. Its keys hold them, in this order. Never edit.
base:
  defaults:
  - _self_
  - {/launch: local}
  - {override /hydra/job_logging: stdout}
  - {override /hydra/hydra_logging: disabled}
  common: {log_interval: 20, user_dir: '???', log_format: json, seed: 0}
  task: {max_sample_size: 250000, _name: respira_pretraining, data: '???', normalize: true}
  dataset: {max_tokens: 1400000, num_workers: 0, required_batch_size_multiple: 1, validate_interval: 1000000, validate_interval_updates: '${checkpoint.save_interval_updates}'}
  checkpoint: {save_interval_updates: 500, save_dir: checkpoints, save_interval: 1000000, keep_interval_updates: 1, no_epoch_checkpoints: true,
    best_checkpoint_metric: loss_0, load_checkpoint_on_all_dp_ranks: true}
  optimization:
    max_update: 10000
    lr: [0.0005]
  model:
    init: facebook/wav2vec2-base
    encoder_layers: 12
    latent_dim: 256
    final_dim: 256
    feature_grad_mult: 0.1
    encoder_layerdrop: 0.05
    _name: respira_wav2vec2
    quantize_targets: true
    latent_groups: 2
    latent_vars: 320
    latent_temp: [2, 0.5, 0.999995]
    num_negatives: 100
    logit_temp: 0.1
    dropout_input: 0.1
    dropout_features: 0.1
  hydra:
    run: {dir: .}
    output_subdir: null
    job: {chdir: false}
    job_logging:
      formatters:
        simple: {format: '[%(asctime)s][%(name)s][%(levelname)s] - %(message)s'}
  distributed_training: {distributed_world_size: 1, ddp_backend: legacy_ddp}
  criterion:
    _name: respira_wav2vec
    loss_weights: [0.1, 10]
    precision: auto
  optimizer: {_name: respira_adam}
  lr_scheduler: {_name: respira_linear, warmup_fraction: 0.08}
laptop:
  defaults:
  - _self_
  - {/launch: local}
  - {override /hydra/job_logging: stdout}
  - {override /hydra/hydra_logging: disabled}
  common: {log_interval: 5, user_dir: '???', log_format: json, seed: 0}
  task: {max_sample_size: 32000, _name: respira_pretraining, data: '???', normalize: true}
  dataset: {max_tokens: 128000, num_workers: 0, required_batch_size_multiple: 1, validate_interval: 1000000, validate_interval_updates: '${checkpoint.save_interval_updates}'}
  checkpoint: {save_interval_updates: 60, save_dir: checkpoints, save_interval: 1000000, keep_interval_updates: 1, no_epoch_checkpoints: true,
    best_checkpoint_metric: loss_0, load_checkpoint_on_all_dp_ranks: true}
  optimization:
    max_update: 120
    lr: [0.0003]
  model:
    init: facebook/wav2vec2-base-960h
    encoder_layers: 2
    latent_dim: 256
    final_dim: 256
    feature_grad_mult: 0
    encoder_layerdrop: 0
    head_lr_factor: 12
    _name: respira_wav2vec2
    quantize_targets: true
    latent_groups: 2
    latent_vars: 320
    latent_temp: [2, 0.5, 0.999995]
    num_negatives: 100
    logit_temp: 0.1
    dropout_input: 0.1
    dropout_features: 0.1
  hydra:
    run: {dir: .}
    output_subdir: null
    job: {chdir: false}
    job_logging:
      formatters:
        simple: {format: '[%(asctime)s][%(name)s][%(levelname)s] - %(message)s'}
  distributed_training: {distributed_world_size: 1, ddp_backend: legacy_ddp}
  criterion:
    _name: respira_wav2vec
    loss_weights: [0.1, 10]
    precision: auto
  optimizer: {_name: respira_adam}
  lr_scheduler: {_name: respira_linear, warmup_fraction: 0.08}
scratch512:
  defaults:
  - _self_
  - {/launch: local}
  - {override /hydra/job_logging: stdout}
  - {override /hydra/hydra_logging: disabled}
  common: {log_interval: 20, user_dir: '???', log_format: json, seed: 0}
  task: {max_sample_size: 250000, _name: respira_pretraining, data: '???', normalize: true}
  dataset: {max_tokens: 1400000, num_workers: 0, required_batch_size_multiple: 1, validate_interval: 1000000, validate_interval_updates: '${checkpoint.save_interval_updates}'}
  checkpoint: {save_interval_updates: 500, save_dir: checkpoints, save_interval: 1000000, keep_interval_updates: 1, no_epoch_checkpoints: true,
    best_checkpoint_metric: loss_0, load_checkpoint_on_all_dp_ranks: true}
  optimization:
    max_update: 10000
    lr: [0.0005]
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
    _name: respira_wav2vec2
    quantize_targets: true
    latent_groups: 2
    latent_vars: 320
    latent_temp: [2, 0.5, 0.999995]
    num_negatives: 100
    logit_temp: 0.1
    dropout_input: 0.1
    dropout_features: 0.1
  hydra:
    run: {dir: .}
    output_subdir: null
    job: {chdir: false}
    job_logging:
      formatters:
        simple: {format: '[%(asctime)s][%(name)s][%(levelname)s] - %(message)s'}
  distributed_training: {distributed_world_size: 1, ddp_backend: legacy_ddp}
  criterion:
    _name: respira_wav2vec
    loss_weights: [0.1, 10]
    precision: auto
  optimizer: {_name: respira_adam}
  lr_scheduler: {_name: respira_linear, warmup_fraction: 0.08}
tiny:
  defaults:
  - _self_
  - {/launch: local}
  - {override /hydra/job_logging: stdout}
  - {override /hydra/hydra_logging: disabled}
  common: {log_interval: 1, user_dir: '???', log_format: json, seed: 0}
  task: {max_sample_size: 16000, _name: respira_pretraining, data: '???', normalize: true}
  dataset: {max_tokens: 64000, num_workers: 0, required_batch_size_multiple: 1, validate_interval: 1000000, validate_interval_updates: '${checkpoint.save_interval_updates}'}
  checkpoint: {save_interval_updates: 4, save_dir: checkpoints, save_interval: 1000000, keep_interval_updates: 1, no_epoch_checkpoints: true,
    best_checkpoint_metric: loss_0, load_checkpoint_on_all_dp_ranks: true}
  optimization:
    max_update: 8
    lr: [0.0005]
  model:
    init: null
    conv_feature_layers: '[(32, 10, 5)] + [(32, 3, 2)] * 4 + [(32, 2, 2)] * 2'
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
    _name: respira_wav2vec2
    quantize_targets: true
    latent_groups: 2
    latent_vars: 320
    latent_temp: [2, 0.5, 0.999995]
    num_negatives: 100
    logit_temp: 0.1
    dropout_input: 0.1
    dropout_features: 0.1
  hydra:
    run: {dir: .}
    output_subdir: null
    job: {chdir: false}
    job_logging:
      formatters:
        simple: {format: '[%(asctime)s][%(name)s][%(levelname)s] - %(message)s'}
  distributed_training: {distributed_world_size: 1, ddp_backend: legacy_ddp}
  criterion:
    _name: respira_wav2vec
    loss_weights: [0.1, 10]
    precision: auto
  optimizer: {_name: respira_adam}
  lr_scheduler: {_name: respira_linear, warmup_fraction: 0.08}
