# The best that two cores give within half an hour. docs/results.md has the figures behind these choices.
clean:
  activity: none
  low_pass_hz: 7000  # under the edge of every resampler, so that a file's sample rate does not move its score

pretrain:
  config: laptop

features:
  mfcc: {kind: mfcc}
  continued: {kind: wav2vec2, source: pretrained, layers: [0, 1, 2], pool: true}
  whisper: {kind: whisper, source: openai/whisper-small, layers: [0, 1, 2, 3, 4], pool: true}

train:
  balance: source

systems:
  mfcc_bilstm:
    features: mfcc
    classifier: {kind: bilstm, cells: 64, hidden: 64}
    train: {time_mask: 10, feature_mask: 20}
  continued_linear:
    features: continued
    classifier: &without_mean {kind: linear, statistics: [deviation, range, change]}
  whisper_linear: {features: whisper, classifier: *without_mean}

ensemble:
  fitted: true
  calibrate: true
  weights: {mfcc_bilstm: 0.25}  # where nothing can be fitted, the weakest member counts for less
fusion: {fitted: true, calibrate: true}
