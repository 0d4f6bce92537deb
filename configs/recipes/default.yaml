# The best that a laptop gives in under half an hour. docs/results.md has the figures behind these choices.
clean:
  activity: none
  low_pass_hz: 7000  # under the edge of every resampler, so that a file's sample rate does not move its score

pretrain:
  config: laptop
  layers: 8

features:
  mfcc:
    kind: mfcc
    augment: &room {copies: 1, room_seconds: 0.5, noise: coloured, snr_db: [15, 40]}
  continued: &wav2vec2
    kind: wav2vec2
    source: pretrained
    layers: [0, 1, 2, 3, 4, 5, 6, 7, 8]
    pool: true
    augment: *room
  untouched: {<<: *wav2vec2, source: facebook/wav2vec2-base-960h}
  whisper: {kind: whisper, source: openai/whisper-small, layers: [0, 1, 2, 3, 4], pool: true, augment: *room}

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
