# Every stage in seconds, with no download. It tests the plumbing; its models are too small to be good.
synthetic_subjects: 30
precision: float32

clean:
  low_pass_hz: 7000

pretrain:
  config: tiny

features:
  mfcc: {kind: mfcc}
  wav2vec2: {kind: wav2vec2, source: pretrained, layers: [1, 2]}

train:
  epochs: 2
  updates_per_epoch: 4
  batch: 16
  window: 25
  learning_rate: 0.01

systems:
  mfcc_bilstm:
    features: mfcc
    classifier: {kind: bilstm, layers: 1, cells: 16, hidden: 16}
    train: {time_mask: 5, feature_mask: 20}
    averaging: shared_start
  wav2vec2_linear: {features: wav2vec2, classifier: {kind: linear}}

ensemble: {fitted: true, calibrate: true}
fusion: {fitted: true, calibrate: true}
