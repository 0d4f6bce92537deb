# When a sound starts and ends, in whole recordings. docs/events.md has the figures.
data:
  target: events

clean:
  windows: true

features:
  log_mel: {kind: log_mel, fft: 512, hop: 160, bands: 64, low_hz: 50, range_db: 80}
  wav2vec2: {kind: wav2vec2, source: facebook/wav2vec2-base-960h, layers: [2]}

train:
  frame_ms: 40
  window: 100  # frames, so 4 seconds
  batch: 16
  epochs: 20
  updates_per_epoch: 25
  learning_rate: 0.003
  weight_decay: 0.05

systems:
  log_mel: {features: log_mel, classifier: &bilstm {kind: bilstm, layers: 1, cells: 64, hidden: 96, dropout: 0.2}}
  wav2vec2: {features: wav2vec2, classifier: *bilstm}
