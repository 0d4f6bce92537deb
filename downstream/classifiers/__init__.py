"""Classifiers turn a clip's frames into a probability. A new one is a file here and a line in `CLASSIFIERS`."""

from downstream.classifiers.base import Classifier
from downstream.classifiers.bilstm import BiLstm
from downstream.classifiers.cnn import Cnn
from downstream.classifiers.cnn4 import Cnn4
from downstream.classifiers.cnn14 import TunedCnn14
from downstream.classifiers.conventional import Conventional
from downstream.classifiers.finetune import FineTune
from downstream.classifiers.harmonic import Harmonic
from downstream.classifiers.linear import Linear
from downstream.classifiers.quadratic import LeNet
from downstream.classifiers.units import Units

CLASSIFIERS: dict[str, type[Classifier]] = {
    "bilstm": BiLstm,
    "cnn": Cnn,
    "cnn4": Cnn4,
    "cnn14": TunedCnn14,
    "conventional": Conventional,
    "finetune": FineTune,
    "harmonic": Harmonic,
    "lenet": LeNet,
    "linear": Linear,
    "units": Units,
}
