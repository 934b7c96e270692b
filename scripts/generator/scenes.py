"""What is real. Heights are in multiples of the noise that the background will get."""

from typing import NamedTuple

import numpy as np
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage

from .chance import Random, fractal, hills, log_uniform, one_of

_LETTERS = list(
    "etaoinshrdlu" * 3 + "bcfgjkmpqvwxyzABEFHIKLMNRSTWZ0123456789.,.,:;-=()/'" + " " * 14
)


class Scene(NamedTuple):
    """A square scene without noise, as the sum of two images."""

    extended: np.ndarray
    points: np.ndarray
    """The light that stars, beads and diffraction spots add, or that particles take."""
    fwhm: float = np.inf
    """Of the points, in pixels."""
    drawn: bool = False
    """Whether it is lines or print."""


def point_sources(
    side: int,
    places: np.ndarray,
    peaks: np.ndarray,
    fwhm: float | np.ndarray,
    *,
    stretch: float = 1.0,
    angle: float = 0.0,
    moffat: float | None = None,
    subpixels: int = 1,
) -> np.ndarray:
    """Draw Gaussian spots, or Moffat spots with that exponent, at the (row, column) `places`.

    Each is `stretch` times as long as `fwhm` along `angle`. With several `subpixels` a side, a
    pixel gets the mean over its area, and with 1 the value at its centre.
    """
    reach = int(min(np.max(fwhm) * stretch * (4 if moffat else 2) + 1, 14))
    steps, corners = np.arange(-reach, reach + 1), np.rint(places).astype(int)
    fine = (steps[:, None] + (np.arange(subpixels) + 0.5) / subpixels - 0.5).ravel()
    down, across = ((fine - off[:, None]).astype("f4") for off in (places - corners).T)
    down, across, sin, cos = down[:, :, None], across[:, None], np.sin(angle), np.cos(angle)
    squares = ((down * sin + across * cos) / stretch) ** 2 + (down * cos - across * sin) ** 2
    squares *= np.reshape(4 / np.square(fwhm), (-1, 1, 1))  # Now 1 at half the maximum.
    stamps = (1 + (2 ** (1 / moffat) - 1) * squares) ** -moffat if moffat else np.exp2(-squares)
    stamps = stamps.reshape(-1, len(steps), subpixels, len(steps), subpixels).mean((2, 4))
    stamps = np.maximum(stamps - stamps[:, [0, reach], [reach, 0]].max(1)[:, None, None], 0)
    rows, cols = ((at[:, None] + steps) % side for at in corners.T)
    index = rows[:, :, None] * side + cols[:, None]
    light = np.bincount(index.ravel(), (stamps * peaks[:, None, None]).ravel(), side**2)
    return light.reshape(side, side)


def _through_optics(rng: Random, side: int, places: np.ndarray, peaks: np.ndarray) -> Scene:
    """Show point sources through a random point-spread function."""
    subpixels = one_of(rng, {1: 1, 2: 1})
    sharpest = 1.42 if subpixels == 1 else 1.25
    fwhm = log_uniform(rng, sharpest, 2.3) if rng.random() < 0.6 else log_uniform(rng, 2.3, 5.5)
    # Beads at several depths differ in width.
    spread = one_of(rng, {0.04: 3, 0.5: 1})
    light = point_sources(
        side,
        places,
        peaks,
        fwhm * np.exp(spread * np.abs(rng.normal(size=len(peaks)).clip(-2, 2))),
        stretch=1 + rng.exponential(one_of(rng, {0.01: 3, 0.12: 5, 0.5: 1})),
        angle=one_of(rng, {0: 1, np.pi / 2: 1, rng.uniform(0, np.pi): 2}),
        moffat=rng.uniform(2, 5) if rng.random() < 0.35 else None,
        subpixels=subpixels,
    )
    if rng.random() < 0.25:  # Coma, or a telescope that shook.
        shift = rng.normal(0, 0.5 * fwhm, 2)
        light += rng.uniform(0.05, 0.5) * ndimage.shift(light, shift, order=1)
    return Scene(np.zeros_like(light), light, fwhm)


def stars(rng: Random, side: int) -> Scene:
    """Stars or beads, from a few to a crowd, on nothing, on a nebula or on cells."""
    count = int(log_uniform(rng, 2e-5, 0.03) * side**2) + 1
    faintest = log_uniform(rng, 2, 20) if rng.random() < 0.75 else log_uniform(rng, 20, 1000)
    if rng.random() < 0.5:
        peaks = faintest * np.minimum(1 + rng.pareto(rng.uniform(0.6, 1.5), count), 3000)
    else:
        peaks = log_uniform(rng, faintest, faintest * log_uniform(rng, 1.1, 500), count)
    scene = _through_optics(rng, side, rng.uniform(0, side, (count, 2)), peaks)
    behind = one_of(rng, {None: 5, clouds: 2, cells: 2, fibres: 1})
    return scene._replace(extended=behind(rng, side).extended / 3) if behind else scene


def particles(rng: Random, side: int) -> Scene:
    """Dark points on a bright field, as a transmission microscope shows them."""
    extended, points, fwhm, _ = stars(rng, side)
    depth = log_uniform(rng, 8, 100)
    return Scene(extended + depth, depth * np.expm1(-points / depth), fwhm)


def diffraction(rng: Random, side: int) -> Scene:
    """A crystal's lattice of spots, of very unequal heights, over powder rings."""
    turn, (one, two) = rng.uniform(0, np.pi), log_uniform(rng, 6, 30, 2)
    other = turn + rng.uniform(1, 2)
    basis = [[one * np.sin(turn), one * np.cos(turn)], [two * np.sin(other), two * np.cos(other)]]
    places = (np.argwhere(np.ones((80, 80))) - 40) @ np.array(basis) + rng.uniform(0, side, 2)
    places = places[((places >= 0) & (places < side)).all(1)]
    peaks = log_uniform(rng, 5, 500) * np.exp(rng.normal(0, 1.5, len(places)))
    y, x = np.indices((side, side)) - rng.uniform(-side, 2 * side, (2, 1, 1))
    rings = np.cos(np.hypot(y, x) / rng.uniform(3, 20)) ** (2 * rng.integers(2, 40))
    return _through_optics(rng, side, places, peaks)._replace(
        extended=rings * log_uniform(rng, 0.1, 40)
    )


def _extended(image: np.ndarray, contrast: float) -> Scene:
    low, high = np.quantile(image, [0.001, 0.999])
    scaled = (image - image.min()) * (contrast / ((high - low) or np.ptp(image) or 1))
    return Scene(scaled, np.zeros_like(scaled))


def _softened(rng: Random, image: np.ndarray, chance: float, widest: float) -> np.ndarray:
    blurs = rng.random() < chance
    return ndimage.gaussian_filter(image, log_uniform(rng, 0.35, widest)) if blurs else image


def _inked(rng: Random, ink: np.ndarray, dark: float) -> Scene:
    """Lay light ink, or with this chance `dark` ink, on paper that may be uneven."""
    paper = fractal(rng, len(ink), rng.uniform(1, 2)) * one_of(rng, {0: 3, 0.02: 2, 0.15: 1})
    image = paper + _softened(rng, ink, 0.35, 0.9) * (-1 if rng.random() < dark else 1)
    return _extended(image, log_uniform(rng, 5, 400))._replace(drawn=True)


def line(side: int, centre, angle: float, width: float = 1.0, length: float = np.inf) -> np.ndarray:
    """Draw an anti-aliased line of height 1, whose FWHM is `width` pixels, from 1 on."""
    y, x = np.arange(side)[:, None] - centre[0], np.arange(side) - centre[1]
    across, along = y * np.cos(angle) - x * np.sin(angle), y * np.sin(angle) + x * np.cos(angle)
    return np.clip(width / 2 + 0.5 - np.abs(across), 0, 1) * np.clip(length / 2 - abs(along), 0, 1)


def lines(rng: Random, side: int) -> Scene:
    """Straight lines and circles at every angle, anti-aliased or in whole pixels."""
    ink, hard, (y, x) = np.zeros((side, side)), rng.random() < 0.35, np.indices((side, side))
    width, uneven = one_of(rng, {1: 2, rng.uniform(0.6, 2.5): 1}), one_of(rng, {0: 1, 0.5: 1})
    heading = rng.uniform(0, np.pi) if rng.random() < 0.25 else None
    for _ in range(int(log_uniform(rng, 2, 40))):
        centre, length = rng.uniform(0, side, 2), log_uniform(rng, 40, 1000)
        angle = heading or one_of(rng, {rng.integers(4) * np.pi / 4: 1, rng.uniform(0, np.pi): 4})
        if rng.random() < 0.15:
            off = np.abs(np.hypot(y - centre[0], x - centre[1]) - log_uniform(rng, 3, 60))
            stroke = np.clip(width / 2 + 0.5 - off, 0, 1)
        else:
            stroke = line(side, centre, angle, width, length)
        if hard:  # As Bresenham's algorithm would draw it.
            stroke = stroke > 1 - max(abs(np.sin(angle)), abs(np.cos(angle))) / 2 - 1e-6
        ink = np.maximum(ink, stroke * np.exp(uneven * rng.normal()))
    return _inked(rng, ink, dark=0.35)


def page(rng: Random, side: int, size: float, zoom: int = 1, leading: float = 1.3) -> np.ndarray:
    """Draw random words with letters of `size` pixels, as ink from 0 to 1.

    With a `zoom`, they are drawn that much larger, perhaps bold or askew, and then shrunk.
    """
    sheet, font = Image.new("L", (side * zoom,) * 2), ImageFont.load_default(round(size * zoom))
    bold = int(zoom > 2 and rng.random() < 0.3)
    for top in np.arange(0, side, size * leading):
        words = "".join(rng.choice(_LETTERS, int(2.4 * side / size)))
        ImageDraw.Draw(sheet).text((0, int(top * zoom)), words, 255, font, stroke_width=bold)
    if zoom > 1:
        sheet = sheet.rotate(one_of(rng, {0: 3, rng.normal(0, 2): 2, rng.uniform(0, 90): 1}))
    return np.asarray(sheet.reduce(zoom)) / 255


def text(rng: Random, side: int) -> Scene:
    """Print from 7 pixels up, anti-aliased or in black and white."""
    size, zoom = log_uniform(rng, 7, 26), one_of(rng, {1: 3, 2: 1, 3: 2})
    ink = page(rng, side, size, zoom, leading=log_uniform(rng, 1.05, 5))
    if rng.random() < 0.2:
        ink = 1.0 * (ink > rng.uniform(0.3, 0.5))
    return _inked(rng, ink, dark=0.7)


def halftone(rng: Random, side: int) -> Scene:
    """Black and white only: a dithered picture, or the random modules of a matrix code."""
    if rng.random() < 0.5:
        grey = 128 + rng.uniform(20, 70) * fractal(rng, side, 2)
        ink = np.asarray(Image.fromarray(grey.clip(0, 255).astype("u1")).convert("1"))
    else:
        size = rng.integers(1, 4)
        ink = (rng.random((side, side)) < 0.5).repeat(size, 0).repeat(size, 1)[:side, :side]
    return _inked(rng, 1.0 * ink, dark=0.5)


def fibres(rng: Random, side: int) -> Scene:
    """Curved filaments, whose brightness changes along them."""
    image = np.zeros((side, side))
    for _ in range(rng.integers(1, 4)):
        field = hills(rng, side, log_uniform(rng, 4, 25))
        distance = np.sin(field * log_uniform(rng, 0.5, 4) + rng.uniform(0, 6))
        distance /= np.hypot(*np.gradient(distance)) + 1e-3
        brightness = np.exp(rng.uniform(0.2, 0.9) * hills(rng, side, log_uniform(rng, 1.2, 12)))
        image += brightness * np.exp(-0.5 * (distance / log_uniform(rng, 0.55, 2)) ** 2)
    haze = ndimage.gaussian_filter(image, 6) * rng.uniform(0, 2)
    return _extended(image + haze, log_uniform(rng, 4, 200))


def cells(rng: Random, side: int) -> Scene:
    """Bodies with edges and a grain, from a few large ones to a crowd of small ones."""
    field = hills(rng, side, log_uniform(rng, 1.3, 20)) - rng.uniform(-0.5, 1.5)
    bodies = 1 / (1 + np.exp(-np.clip(field * log_uniform(rng, 3, 40), -30, 30)))
    grain = np.exp(rng.uniform(0, 0.45) * fractal(rng, side, rng.uniform(0.4, 1.6)))
    image = ndimage.gaussian_filter(bodies * grain, log_uniform(rng, 0.45, 2))
    return _extended(-image if rng.random() < 0.25 else image, log_uniform(rng, 2, 200))


def clouds(rng: Random, side: int) -> Scene:
    """A smooth or nearly empty field, as a nebula or a radiograph is."""
    image = np.exp(rng.uniform(0.1, 0.9) * fractal(rng, side, rng.uniform(1.2, 2.6)))
    return _extended(image, log_uniform(rng, 0.2, 100))


def _pattern(rng: Random, side: int) -> np.ndarray:
    """Make a texture of about variance 1, which may be as fine as the pixels."""
    if rng.random() < 0.7:
        field = fractal(rng, side, rng.uniform(0.4, 1.6))
        return field * np.exp(rng.uniform(0, 0.6) * hills(rng, side, log_uniform(rng, 1, 8)) - 0.2)
    y, x = np.indices((side, side))
    bend = hills(rng, side, 20) * rng.uniform(0, 6)
    one, two = (
        np.cos(rng.uniform(-2.4, 2.4) * y + rng.uniform(-2.4, 2.4) * x + bend) for _ in "12"
    )
    return one * two * 2 if rng.random() < 0.4 else one * 1.4


def texture(rng: Random, side: int) -> Scene:
    """Fine texture, gratings and lattices."""
    return _extended(_softened(rng, _pattern(rng, side), 0.5, 1), log_uniform(rng, 4, 150))


def objects(rng: Random, side: int) -> Scene:
    """Textured discs and bars of all sizes that hide each other, as things in a photograph do."""
    patterns = [_pattern(rng, side) for _ in range(3)]
    image = 0.5 + 0.15 * fractal(rng, side, 2)
    radii = rng.uniform(1.5, 8) * (1 + rng.pareto(1.1, int(log_uniform(rng, 8, 300))))
    for radius in np.sort(np.minimum(radii, side))[::-1]:
        centre, angle = rng.uniform(0, side, 2), rng.uniform(0, np.pi)
        box = tuple(
            slice(max(int(at - 1.5 * radius), 0), int(at + 1.5 * radius) + 2) for at in centre
        )
        y, x = np.arange(side)[box[0], None] - centre[0], np.arange(side)[box[1]] - centre[1]
        along, across = y * np.sin(angle) + x * np.cos(angle), y * np.cos(angle) - x * np.sin(angle)
        if rng.random() < 0.5:
            inside = radius - np.hypot(along, across)
        else:
            inside = np.minimum(radius - abs(along), log_uniform(rng, 0.6, radius) - abs(across))
        paint = rng.random() + log_uniform(rng, 0.004, 0.18) * patterns[rng.integers(3)][box]
        image[box] += np.clip(inside + 0.5, 0, 1) * (paint - image[box])
    image = _softened(rng, image, 0.75, 1.2)
    if rng.random() < 0.25:  # Cameras sharpen.
        image += rng.uniform(0.3, 1) * (image - ndimage.gaussian_filter(image, 1))
    return _extended(image, log_uniform(rng, 4, 120))


def spectrum(rng: Random, side: int) -> Scene:
    """A spectrograph's frame: images of the slit, and across them the spectra of a few stars."""
    y, x = np.indices((side, side))

    def bands(along: np.ndarray, count: int, width: float) -> np.ndarray:
        comb = np.zeros(4 * side)
        comb[rng.integers(len(comb), size=count)] = np.exp(rng.normal(size=count))
        comb = ndimage.uniform_filter1d(comb, int(4 * width))
        profile = ndimage.gaussian_filter1d(comb, 4 * rng.uniform(0.55, 1.2))
        return np.interp(4 * along, np.arange(len(comb)), profile / profile.max())

    image = bands(x + rng.normal(0, 0.03) * y, rng.integers(4, 30), log_uniform(rng, 0.5, 7))
    image += bands(y + rng.normal(0, 0.03) * x, rng.integers(1, 4), 1) * log_uniform(rng, 0.05, 3)
    return _extended(image if rng.random() < 0.5 else image.T, log_uniform(rng, 8, 200))


_KINDS = {
    stars: 38,
    diffraction: 4,
    particles: 3,
    lines: 7,
    text: 8,
    halftone: 1.5,
    fibres: 7,
    cells: 11,
    clouds: 9,
    texture: 3,
    objects: 16,
    spectrum: 3,
}
"""How often each kind is drawn."""


def random_scene(rng: Random, side: int) -> Scene:
    """Draw a scene of any kind."""
    return one_of(rng, _KINDS)(rng, side)
