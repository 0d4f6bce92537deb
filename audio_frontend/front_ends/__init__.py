"""Front ends turn a waveform into frames. A new one is a file here and a line in `FRONT_ENDS`."""

from audio_frontend.front_ends.auto_model import Transformers
from audio_frontend.front_ends.base import FrontEnd
from audio_frontend.front_ends.cnn14 import Cnn14Embedding
from audio_frontend.front_ends.descriptors import Descriptors
from audio_frontend.front_ends.onnx_graph import Onnx
from audio_frontend.front_ends.rhythm import Rhythm
from audio_frontend.front_ends.spectral import LogMel, Mfcc, Waveform
from audio_frontend.front_ends.wav2vec2 import Codes, Wav2Vec2
from audio_frontend.front_ends.whisper import Whisper

FRONT_ENDS: dict[str, type[FrontEnd]] = {
    "cnn14": Cnn14Embedding,
    "codes": Codes,
    "descriptors": Descriptors,
    "log_mel": LogMel,
    "mfcc": Mfcc,
    "onnx": Onnx,
    "rhythm": Rhythm,
    "transformers": Transformers,
    "wav2vec2": Wav2Vec2,
    "waveform": Waveform,
    "whisper": Whisper,
}
