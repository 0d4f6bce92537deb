import pytest
import torch
import torch.nn.functional as F
from hypothesis import given
from hypothesis import strategies as st

from audio_frontend.kernels.convolutions import FrozenSpectra, as_matrix, strided_convolution
from audio_frontend.kernels.layers import Dense, freeze, packed

pytestmark = pytest.mark.usefixtures("each_kernel")


@given(st.integers(1, 3), st.integers(1, 40))
def test_a_frozen_dense_layer_gives_the_plain_product_for_any_number_of_rows(batch, rows):
    torch.manual_seed(0)
    weight, bias, x = torch.randn(5, 6), torch.randn(5), torch.randn(batch, 6, rows).mT
    with torch.no_grad():
        found = freeze(Dense(weight, bias), x.device, x.dtype)(x)
    torch.testing.assert_close(found, x @ weight.T + bias)


@given(st.sampled_from([(3, 2), (2, 2), (3, 1)]), st.integers(3, 40), st.booleans())
def test_a_strided_convolution_gives_pytorchs_for_any_length(shape, length, biased):
    torch.manual_seed(0)
    (kernel, stride), x = shape, torch.randn(1, length, 6)
    weight, bias = torch.randn(5, 6, kernel), torch.randn(5) if biased else None
    with torch.no_grad():
        found = strided_convolution(x, packed(as_matrix(weight), x.dtype), bias, kernel, stride)
    torch.testing.assert_close(found, F.gelu(F.conv1d(x.mT, weight, bias, stride)).mT)


@given(st.integers(1, 2), st.integers(1, 60), st.sampled_from([1, 5, 16]))
def test_a_product_of_spectra_gives_pytorchs_convolution_for_any_length(batch, frames, taps):
    torch.manual_seed(0)
    weight, x = torch.randn(6, 3, taps), torch.randn(batch, frames, 6)
    expected = F.conv1d(x.mT, weight, padding=taps // 2, groups=2).mT[:, :frames]
    torch.testing.assert_close(FrozenSpectra(weight, 2)(x), expected)
