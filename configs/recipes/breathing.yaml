# A rate per minute, from whole recordings. It needs no pretraining. docs/breathing.md has its figures.
device: cpu  # there is too little work for a GPU

data:
  target: number
  case: row  # a rate belongs to one recording

clean:
  activity: none  # the pauses are the rhythm
  min_seconds: 15
  max_clip_seconds: 600

features:
  rhythm: {kind: rhythm}

systems:
  rhythm_harmonic: {features: rhythm, classifier: {kind: harmonic}}
