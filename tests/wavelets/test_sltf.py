import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mrscore.wavelets.sltf import inverse_sltf, sltf
from tests.helpers import noise


def synthesis_matrix(points, size):
    """Equation 2 of Ahmed (2004), atom by atom."""
    k, n = np.arange(points)[:, None], np.arange(size)
    angle = np.pi * (k + 0.5) * (n + 0.5) / size
    atoms = np.hstack(
        [
            np.exp(-np.pi / (2 * size**2) * (k - m * size - (size - 1) / 2) ** 2)
            * (np.sin if m % 2 else np.cos)(angle)
            for m in range(points // size)
        ]
    )
    return atoms / np.linalg.norm(atoms, axis=0)


@pytest.mark.parametrize(("points", "size"), [(256, 16), (63, 7), (32, 32), (120, 2)])
def test_matches_the_dense_matrix(points, size):
    signal = noise(points)
    assert np.allclose(
        sltf(signal, size).ravel(), np.linalg.solve(synthesis_matrix(points, size), signal), atol=1e-11
    )


@given(st.integers(1, 3000), st.integers(2, 300))
def test_the_inverse_is_exact_for_any_length(points, size):
    signals = noise((2, points))
    assert np.abs(inverse_sltf(sltf(signals, size), points) - signals).max() < 1e-10


def test_the_inverse_is_exact_on_a_long_fid():
    signal = noise(32768)
    assert np.abs(inverse_sltf(sltf(signal, 64), 32768) - signal).max() < 1e-10
