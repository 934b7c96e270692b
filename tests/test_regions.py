import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from owmf_tiled import _regions as regions
from owmf_tiled._tiling import filter_region

IMAGE = np.random.default_rng(0).integers(100, size=(7, 2, 23, 31))


class Corners:
    """Adds each pixel's position to the two pixels at opposite corners of its halo."""

    halo, dtype, joint, mosaic = (2, 0, 1, 3), IMAGE.dtype, False, False

    def channels(self, selection):
        return self

    def apply(self, block, mask, origin):
        ends = block[:-4, :, :-2, :-6] + block[4:, :, 2:, 6:]
        return ends + sum(
            index + at for index, at in zip(np.indices(ends.shape), origin, strict=True)
        )


@st.composite
def parts(draw):
    spans = (sorted(draw(st.sets(st.integers(0, n), min_size=2, max_size=2))) for n in IMAGE.shape)
    return tuple(slice(*span) for span in spans)


@settings(max_examples=50, derandomize=True, deadline=None, database=None)
@given(parts(), st.integers(1, 20))
def test_tiling_takes_a_halo_on_any_axis(region, tile):
    padded = np.pad(IMAGE, [(n, n) for n in Corners.halo], "symmetric")
    box = regions.widened(region, Corners.halo, IMAGE.shape)
    result = filter_region(Corners(), IMAGE[box], box, region, tile)
    np.testing.assert_array_equal(result, Corners().apply(padded, None, (0,) * 4)[region])


@settings(max_examples=50, derandomize=True, deadline=None, database=None)
@given(parts())
def test_cells_cover_a_region_once(region):
    counts, size = np.zeros(IMAGE.shape, int), (2, 1, 5, 8)
    for position, part in regions.cells(region, size):
        cell = regions.cell_at(position, size)
        counts[cell][regions.inside(part, cell)] += 1
    assert counts[region].min() == 1
    assert counts.sum() == regions.volume(region)


@pytest.mark.parametrize(("start", "span"), [(-3, (0, 4)), (2, (2, 6)), (9, (6, 10))])
def test_a_placed_region_lies_in_the_array(start, span):
    assert regions.placed([start, 1], [4, 9], (10, 5)) == (slice(*span), slice(0, 5))
