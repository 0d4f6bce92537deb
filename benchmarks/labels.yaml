# One of lung's systems, which needs no pretraining.
extends: lung
systems: {continued_linear: null, untouched_linear: null, whisper_linear: null}
ensemble: {members: [whisper_base_linear]}
