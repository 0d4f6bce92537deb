# Chen et al. 2022 at a size for two cores: every row of its Tables 1 and 2, on a corpus with one sound or several.
clean:
  low_pass_hz: 7000  # under the edge of every resampler, so that a file's sample rate does not move its score

pretrain:
  config: laptop
  per_sound: true
  updates: 80
  overrides: {checkpoint: {save_interval_updates: 80}}

features:
  log_mel: {kind: log_mel, fft: 400, hop: 160, deltas: 2, normalise: feature}
  mfcc: {kind: mfcc}
  wav2vec2: {kind: wav2vec2, source: pretrained, layers: [2]}

train:
  balance: source
  epochs: 8
  stride: 20

systems:
  baseline:  # the challenge's
    features: log_mel
    classifier: {kind: bilstm, layers: 1, cells: 64, hidden: 64, activation: tanh}
  bilstm:  # Baseline 1
    features: mfcc
    classifier: &bilstm {kind: bilstm, layers: 1, cells: 64, hidden: 64}
    train: &masks {time_mask: 10, feature_mask: 20}
  cnn: {features: mfcc, classifier: {kind: cnn, channels: [8, 16, 32]}, train: *masks}  # Baseline 2
  supervised: {features: mfcc, classifier: *bilstm, train: *masks, averaging: separate_starts}
  self_supervised: {features: wav2vec2, classifier: *bilstm, train: {window: 25, stride: 10}}

ensemble:
  members: [supervised, self_supervised]
  weights: {supervised: 0.5, self_supervised: 0.5}  # mu and 1 - mu

fusion:  # the final score is the first variant's, which suits any sounds
  variants:
    fusion1: {}  # equal weights
    fusion2: {breathing: 0.4, cough: 0.2, speech: 0.4}
    fusion3: {breathing: 0.5, cough: 0.1, speech: 0.4}

compare:
  supervised: bilstm
  self_supervised: bilstm
