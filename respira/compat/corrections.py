"""Every mend of a result that a release got wrong. Records hold the names, so a name never changes.

A stage gives a correction to those of its units that the fault could reach.
"""

from respira.engine.units import Correction

# Stage 0
NARROW_BAND_COPIES = Correction("narrow-band copies", "different stethoscope recordings could pass for copies")
WHOLE_FILES = Correction(
    "whole files", "joined and big-endian files were misread, and a person could pass for the background"
)

# Stage 1
EXACT_GRADIENTS = Correction(
    "exact-attention", "pretraining in bfloat16 took wrong gradients from the last layer of a public model"
)
MASK_SETTINGS = Correction("mask-settings", "pretraining ignored mask_selection, no_mask_overlap and mask_dropout")

# Stage 2
AS_PUBLISHED = Correction("as-published", "HeAR gave its hidden states, and OPERA heard long clips in pieces")

# Stage 3
BALANCED_WINDOWS = Correction("balanced-windows", "a pass over every window balanced the clips, not the windows")
EXACT_ATTENTION = Correction("exact-attention", "fine-tuning could run wav2vec 2.0's last layer in bfloat16")
GIVEN_FOLDS = Correction("given-folds", "the scores of given folds were shifted to look alike")

# Stage 4
GUARDED_WEIGHTS = Correction("guarded-weights", "weights were fitted even to scores at chance, which raised the AUC")
THRESHOLD_SCALE = Correction("threshold-scale", "the threshold was not on the scale of the calibrated scores")

# Stage 5
JOINT_ADJUSTMENT = Correction("joint-adjustment", "the audit missed confounders that act together")
TEST_THRESHOLD = Correction("test-threshold", "the audit of a test set chose its threshold on the test labels")
ONE_COMPARISON = Correction("one-comparison", "the gain from pretraining was not that of the table of systems")
SHUFFLED_PEOPLE = Correction("shuffled-people", "audit.shuffle shuffled cases, and so could miss a leak of people")
