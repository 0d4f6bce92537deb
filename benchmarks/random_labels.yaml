# Two quick systems that see different things, mixed as in `default`. On random labels they are equal.
jobs: 1
clean: {activity: none}

features:
  mfcc: {kind: mfcc}
  log_mel: {kind: log_mel}

systems:
  levels: {features: mfcc, classifier: {kind: linear, statistics: [mean]}}
  changes: {features: log_mel, classifier: {kind: linear, statistics: [deviation, range, change]}}

compare: {levels: changes}
ensemble: {fitted: true, calibrate: true}
fusion: {fitted: true, calibrate: true}
