# The best that a laptop gives in under half an hour. docs/results.md has the figures behind these choices.
clean:
  activity: none
  low_pass_hz: 7000  # under the edge of every resampler, so that a file's sample rate does not move its score

pretrain:
  config: laptop
  layers: 4

features:
  mfcc: {kind: mfcc}
  continued: {kind: wav2vec2, source: pretrained, layers: [0, 1, 2, 3, 4], pool: true}
  untouched: {kind: wav2vec2, source: facebook/wav2vec2-base-960h, layers: [0, 1, 2, 3, 4], pool: true}
  whisper: {kind: whisper, source: openai/whisper-small, layers: [0, 1, 2, 3, 4], pool: true}

train:
  balance: source

systems:
  mfcc_bilstm:
    features: mfcc
    classifier: {kind: bilstm}
    train: {time_mask: 10, feature_mask: 20}
  continued_linear: {features: continued, classifier: {kind: linear}}
  untouched_linear: {features: untouched, classifier: {kind: linear}}
  whisper_linear: {features: whisper, classifier: {kind: linear}}

ensemble: {fitted: true, calibrate: true}
fusion: {fitted: true, calibrate: true}
compare:
  continued_linear: untouched_linear
