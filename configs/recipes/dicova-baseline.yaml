# The organisers' baseline for the Second DiCOVA Challenge (Sharma et al. 2022).
clean:
  edge_ms: 100

features:
  log_mel: {kind: log_mel, sample_rate: 44100, fft: 1024, hop: 441, bands: 64, deltas: 2, normalise: feature}

train:
  epochs: 25
  updates_per_epoch: null  # every window
  batch: 1024
  window: 51
  stride: 10
  standardise: false
  optimiser: adam
  learning_rate: 0.0001
  weight_decay: 0.0001
  decay: plateau
  valid_fraction: 0.15

systems:
  baseline:
    features: log_mel
    classifier: {kind: bilstm, hidden: 64, activation: tanh}
