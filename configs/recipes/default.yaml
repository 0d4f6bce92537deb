# The best that two cores give in about half an hour. docs/results.md has the figures behind these choices.
clean:
  activity: none
  low_pass_hz: 7000  # under the edge of every resampler, so that a file's sample rate does not move its score

pretrain:
  config: laptop

features:
  mfcc:
    kind: mfcc
    augment: &room {copies: 1, max_seconds: 3, room_seconds: 0.5, noise: coloured, snr_db: [15, 40]}
  continued: {kind: wav2vec2, source: pretrained, layers: [0, 1, 2], pool: true, augment: *room}
  whisper: {kind: whisper, source: openai/whisper-small, layers: [0, 1, 2, 3, 4], pool: true, augment: *room}

train:
  balance: source

systems:
  mfcc_bilstm:
    features: mfcc
    classifier: {kind: bilstm, cells: 64, hidden: 64}
    train: {time_mask: 10, feature_mask: 20}
  continued_linear: {features: continued, classifier: {kind: linear}}
  whisper_linear: {features: whisper, classifier: {kind: linear}}

ensemble: {fitted: true, calibrate: true}
fusion: {fitted: true, calibrate: true}
