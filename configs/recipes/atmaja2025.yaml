# Atmaja et al. 2025: detect coughs, segment them, and fine-tune CNN14. At this size it needs a GPU.
# It needs systems.cnn14.classifier.source=<the PANNs file>. For the paper's noise: features.log_mel.augment.noise=<MUSAN>.
data:
  sounds: [cough]
  valid_fraction: 0.15

clean:
  cough_threshold: 0.9
  segmenter: hysteresis

features:
  log_mel:
    kind: log_mel
    fft: 1024
    hop: 320
    low_hz: 50
    high_hz: 8000
    slaney: true
    augment: {copies: 1, noise: white, snr_db: [0, 15]}

train:
  epochs: 100
  updates_per_epoch: null
  batch: 16
  window: 32
  whole_clips: true
  standardise: false
  learning_rate: 0.001
  weight_decay: 0.01
  decay: none
  mixup: 0.5
  time_mask: 8
  feature_mask: 8
  valid_fraction: 0.1

systems:
  cnn14: {features: log_mel, classifier: {kind: cnn14}}

# The paper's ablations, for `respira sweep`.
sweep:
  clean.cough_threshold: [null, 0.6, 0.7, 0.8]
  clean.segmenter: [null, rms, adaptive]
  data.valid_fraction: [0.1, 0.2, 0.3]
  features.log_mel.augment.copies: [0]
  train.time_mask: [0]
  train.mixup: [0, 0.2, 1]
