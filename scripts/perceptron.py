"""Training a multilayer perceptron with NumPy, by Adam on the cross-entropy.

A layer is a matrix with a row for every input, and then a row of biases.
"""

from itertools import pairwise

import numpy as np

_BATCH = 512
_MOMENTUM, _MEMORY = 0.9, 0.995
"""Adam's β1 and β2."""
_DECAY = 0.02
_WARM_UP = 0.03
"""The share of the steps over which the rate rises. It then falls to 0 along a straight line."""


def new_layers(rng: np.random.Generator, widths: list[int]) -> list[np.ndarray]:
    """Draw first weights as He et al. advise, for an input and layers of these `widths`."""
    return [
        np.vstack([rng.normal(0, np.sqrt(2 / inputs), (inputs, units)), np.zeros(units)]).astype(
            "f4"
        )
        for inputs, units in pairwise(widths)
    ]


def _forward(layers: list[np.ndarray], x: np.ndarray) -> list[np.ndarray]:
    """Return the input and the output of each layer. The last one's is probabilities."""
    values = [x]
    for layer in layers[:-1]:
        values.append(np.maximum(values[-1] @ layer[:-1] + layer[-1], 0))
    scores = values[-1] @ layers[-1][:-1] + layers[-1][-1]
    odds = np.exp(np.maximum(scores - scores.max(1, keepdims=True), -30))
    return [*values, odds / odds.sum(1, keepdims=True)]


def predict(layers: list[np.ndarray], x: np.ndarray) -> np.ndarray:
    """Return the probabilities as (case, class). Columns of `x` beyond the inputs are ignored."""
    parts = np.array_split(x[:, : len(layers[0]) - 1], len(x) // 4096 + 1)
    return np.concatenate([_forward(layers, part.astype("f4"))[-1] for part in parts])


def train(
    rng: np.random.Generator,
    layers: list[np.ndarray],
    cases: tuple[np.ndarray, np.ndarray],
    chosen: np.ndarray,
    steps: int,
    rate: float,
) -> float:
    """Change the `layers` to fit the `chosen` rows of the `cases`: features, and their classes.

    Return the mean loss of the last steps.
    """
    means, squares = ([np.zeros_like(layer) for layer in layers] for _ in range(2))
    each, losses = np.arange(_BATCH), []
    for step in range(1, steps + 1):
        batch = chosen[rng.integers(len(chosen), size=_BATCH)]
        *inputs, slope = _forward(layers, cases[0][batch, : len(layers[0]) - 1].astype("f4"))
        losses.append(-np.log(slope[each, cases[1][batch]]).mean())
        slope[each, cases[1][batch]] -= 1
        size = rate * min(step / (_WARM_UP * steps), 1 - step / steps)
        for layer, x, mean, square in reversed(
            list(zip(layers, inputs, means, squares, strict=True))
        ):
            # The small term keeps the moments of a unit that never fires clear of denormals.
            gradient = np.vstack([x.T @ slope, slope.sum(0)]) + np.float32(1e-12)
            if x is not inputs[0]:
                slope = (slope @ layer[:-1].T) * (x > 0)
            mean += (1 - _MOMENTUM) * (gradient - mean)
            square += (1 - _MEMORY) * (gradient * gradient - square)
            layer *= 1 - size * _DECAY
            layer -= size * (1 - _MEMORY**step) ** 0.5 * mean / (np.sqrt(square) + 1e-5)
    return float(np.mean(losses[-2000:]))
