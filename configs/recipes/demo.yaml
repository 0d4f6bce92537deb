# Chen et al.'s two branches at a laptop's size. Without --data it runs on a synthetic corpus.
pretrain:
  config: laptop
  updates: 40

features:
  mfcc: {kind: mfcc}
  wav2vec2: {kind: wav2vec2, source: pretrained, layers: [2]}
  codes: {kind: codes}

train:
  epochs: 2
  updates_per_epoch: 15
  batch: 16
  learning_rate: 0.005

systems:
  supervised:
    features: mfcc
    classifier: &small {kind: bilstm, layers: 1, cells: 32, hidden: 32}
    train: {time_mask: 20, feature_mask: 50}
    averaging: shared_start
  self_supervised: {features: wav2vec2, classifier: *small, train: {window: 25, stride: 5}}
  units: {features: codes, classifier: {kind: units}}

ensemble:
  members: [supervised, self_supervised]

fusion:
  weights: {breathing: 0.4, cough: 0.2, speech: 0.4}
