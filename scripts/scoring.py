"""The paper's noise and its score, for all the scripts."""

import numpy as np


def add_noise(truth: np.ndarray, sigma: float, p: float, seed: int = 0) -> np.ndarray:
    rng = np.random.default_rng(seed)
    noisy = truth + sigma * rng.standard_normal(truth.shape)
    hit = rng.random(truth.shape) < p
    noisy[hit] = rng.uniform(0, 255, hit.sum())
    return noisy


def as_uint8(image: np.ndarray) -> np.ndarray:
    return np.clip(np.rint(image), 0, 255).astype(np.uint8)


def psnr(result: np.ndarray, truth: np.ndarray) -> float:
    return float(10 * np.log10(255**2 / np.mean((result - truth) ** 2)))
