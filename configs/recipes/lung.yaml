# For stethoscopes. docs/lung.md has the figures behind these choices.
clean:
  activity: none
  low_pass_hz: 1900  # what a stethoscope that samples at 4 kHz still holds

pretrain:
  config: laptop
  speed: 4
  teacher: openai/whisper-base
  updates: 400  # 3.5 hours of audio
  overrides: {checkpoint: {save_interval_updates: 200}}

features:
  continued: &wav2vec2 {kind: wav2vec2, source: pretrained, layers: [1, 2], pool: true, speed: 4}
  untouched: {<<: *wav2vec2, source: facebook/wav2vec2-base-960h}
  whisper: &whisper {kind: whisper, source: openai/whisper-small, layers: [1, 2, 3], pool: true}
  whisper_base: {<<: *whisper, source: openai/whisper-base}

systems:
  continued_linear: {features: continued, classifier: {kind: linear}}
  untouched_linear: {features: untouched, classifier: {kind: linear}}
  whisper_linear: {features: whisper, classifier: &two_statistics {kind: linear, statistics: [mean, deviation]}}
  whisper_base_linear: {features: whisper_base, classifier: *two_statistics}

ensemble:
  members: [continued_linear, whisper_linear, whisper_base_linear]
  fitted: true
  calibrate: true
  prior: even  # the challenges count a missed adventitious sound as much as a false alarm
