"""The Wiener kernel against a literal version."""

import numpy as np
import pytest
from scipy import fft, ndimage
from skimage import data

from owmf_tiled._kernels.planes import Tile
from owmf_tiled._kernels.wiener import Shrinking, noise_in, taper


def log2(x):
    """Straight between the powers of two, like the kernel's."""
    fraction, exponent = np.frexp(x)
    return exponent + 2 * fraction - 2


def exp2(x):
    return (1 + x % 1) * 2 ** np.floor(x)


def literal_block(noisy, guide, variance, settings):
    """What is taken off one block, and the block's weight."""
    s, side = settings, settings.side
    precision, scene = (table.reshape(side, side) for table in (s.precision, s.scene))
    coefficients = fft.dctn(noisy, norm="ortho")
    power = coefficients**2 * precision / variance
    guided = fft.dctn(guide, norm="ortho") ** 2 * precision / variance
    power[0, 0], guided[0, 0] = (power[0, 1] + power[1, 0]) / 2, 0
    padded = np.pad(np.pad(power, (1, 0), "reflect"), (0, 1), "edge")
    around = ndimage.uniform_filter(padded, 3)[1:-1, 1:-1]
    signal = s.guide_weight * guided + s.excess_weight * np.maximum(around - s.threshold, 0)
    prior = exp2(log2(guided.sum() / s.usual_energy) * s.energy_power) * scene + s.least_prior
    prior = np.minimum(prior + np.maximum(around - s.certainty, 0), s.most_prior)
    loss = 1 / (1 + exp2(log2(signal) * s.signal_power + log2(prior) * s.prior_power))
    loss[0, 0] = 0
    return fft.idctn(loss * coefficients, norm="ortho"), 1 / np.sum((1 - loss) ** 2 / precision)


def literal_noise(noisy, guide, variance, settings, origin):
    side, window = settings.side, np.outer(*[taper(settings.side)] * 2)
    total, weights = np.zeros(noisy.shape), np.zeros(noisy.shape)
    for y, x in np.ndindex(*np.subtract(noisy.shape, side - 1)):
        if not np.any(np.add((y, x), origin) % (side // 4)):
            block = np.s_[y : y + side, x : x + side]
            level = np.sum(window * variance[block])
            noise, weight = literal_block(noisy[block], guide[block], level, settings)
            total[block] += weight * window * noise
            weights[block] += weight * window
    inner = (slice(side - 1, 1 - side),) * 2
    return total[inner] / weights[inner]


@pytest.mark.parametrize("origin", [(0, 0), (-13, 6)])
@pytest.mark.parametrize("side", [16, 32])
def test_the_kernel_equals_a_literal_version(side, origin):
    rng = np.random.default_rng(0)
    scene = data.camera()[100:175, 100:330].astype(float)
    planes = rng.normal(scene, 10), rng.normal(scene, 2), rng.uniform(50, 150, scene.shape)
    noisy, guide, variance = tiles = [Tile.new(1, *scene.shape, origin) for _ in planes]
    for tile, plane in zip(tiles, planes, strict=True):
        tile.pixels[0] = plane
    precision, usual = rng.uniform(0.5, 2, (2, side**2)).astype(np.float32)
    settings = Shrinking(
        side,
        (side // 4,) * 2,
        precision,
        usual,
        3000.0,
        0.9,
        0.2,
        4.0,
        0.7,
        2.4,
        0.01,
        0.3,
        1.3,
        1.5,
    )
    result = noisy.shrunk(
        side - 1, noise_in(noisy, guide.planes, variance.planes, settings)
    ).pixels[0]
    np.testing.assert_allclose(result, literal_noise(*planes, settings, origin), atol=1e-3)
