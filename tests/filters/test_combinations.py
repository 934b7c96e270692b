"""Generated frames under random options give the same bits in any tiles."""

import dask.array as da
import numpy as np
import pytest
from generator.chance import one_of
from generator.frames import random_frame

import owmf_tiled as ot

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::owmf_tiled.NoiseWarning")


def uneven_chunks(rng, shape):
    return tuple(
        tuple(np.diff(np.unique([0, length, *rng.integers(0, length, 2)])).tolist())
        for length in shape
    )


@pytest.mark.parametrize("seed", range(40))
def test_any_frame_options_and_chunks_give_the_same_bits(seed):
    rng = np.random.default_rng(seed)
    depth = one_of(rng, {1: 2, 3: 1})
    image = np.array([random_frame(rng, 128).frame[: 90 + seed] for _ in range(depth)], "f4")
    options = {
        "preset": one_of(rng, {"fast": 2, "balanced": 2, "best": 1}),
        "spots": one_of(rng, {"keep": 2, "sharp": 2, "remove": 1}),
        "impulses_only": rng.random() < 0.3,
        "passes": one_of(rng, {1: 6, 2: 1}),
        "impulse_fraction": one_of(rng, {None: 4, 0: 1, 0.3: 1}),
        "stack_axis": 0 if depth > 1 else None,
        "stack_radius": 1,
    }
    whole = ot.denoise(image, **options)
    tiled = ot.denoise(da.from_array(image, uneven_chunks(rng, image.shape)), **options)
    assert tiled.compute().tobytes() == whole.tobytes()
    np.testing.assert_array_equal(np.isfinite(whole), np.isfinite(image))
