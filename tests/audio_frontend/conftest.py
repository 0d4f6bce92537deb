import pytest

from audio_frontend import layers


@pytest.fixture(params=["mkl", "onednn"], scope="module")
def either_library(request):
    """The processor chooses one library for matrix products. Both are tested on any."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(layers, "ONEDNN_LEADS", request.param == "onednn")
        yield
