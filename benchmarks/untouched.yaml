# `default`, and beside it the checkpoint that stage 1 starts from.
extends: default
features:
  untouched: {kind: wav2vec2, source: facebook/wav2vec2-base-960h, layers: [0, 1, 2], pool: true}
systems:
  before_pretraining: {features: untouched, classifier: {kind: linear, statistics: [deviation, range, change]}}
ensemble:
  members: [mfcc_bilstm, continued_linear, whisper_linear]
compare:
  continued_linear: before_pretraining
