# `default`, and beside it the checkpoint that stage 1 starts from.
extends: default
features:
  untouched: {kind: wav2vec2, source: facebook/wav2vec2-base-960h, layers: [0, 1, 2, 3, 4, 5, 6, 7, 8], pool: true}
systems:
  before_pretraining: {features: untouched, classifier: {kind: linear, max_layers: 3}}  # the layers of `continued`
  untouched_linear: {features: untouched, classifier: {kind: linear}}
ensemble:
  members: [mfcc_bilstm, continued_linear, whisper_linear]
compare:
  continued_linear: before_pretraining
