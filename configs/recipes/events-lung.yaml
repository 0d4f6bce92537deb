# What `events` becomes on a stethoscope's corpus: wav2vec 2.0 hears the audio four times as fast.
extends: events

features:
  wav2vec2: {speed: 4}

train:
  frame_ms: 80
