"""Real noisy frames with references, as the table and the fit read them.

A set is a folder of NAME.tif and NAME.reference.tif. An optional MANIFEST.tsv has the columns
name, reference_variance (the reference's own noise) and trait. A frame whose trait says
spots="remove" is filtered with that option.
"""

import csv
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import tifffile


@dataclass(frozen=True)
class Frame:
    name: str
    noisy: np.ndarray
    reference: np.ndarray
    reference_variance: float = 0.0
    spots: str = "keep"

    @property
    def options(self) -> dict[str, Any]:
        """What a user would have to tell `denoise`."""
        return {"spots": self.spots, "channel_axis": -1 if self.noisy.ndim == 3 else None}

    def error(self, result: np.ndarray) -> float:
        """The mean squared error."""
        return float(np.mean((result - self.reference) ** 2)) - self.reference_variance

    def gain(self, result: np.ndarray) -> float:
        """In dB over the noisy frame."""
        return float(10 * np.log10(self.error(self.noisy) / self.error(result)))


def read_frames(folder: Path) -> list[Frame]:
    manifest = folder / "MANIFEST.tsv"
    lines = manifest.read_text().splitlines() if manifest.exists() else []
    rows = {row["name"]: row for row in csv.DictReader(lines, delimiter="\t")}
    frames = []
    for path in sorted(folder.glob("*.reference.tif")):
        name = path.name.removesuffix(".reference.tif")
        row = rows.get(name, {})
        frames.append(
            Frame(
                name,
                tifffile.imread(folder / f"{name}.tif"),
                tifffile.imread(path).astype(float),
                float(row.get("reference_variance", 0)),
                "remove" if 'spots="remove"' in row.get("trait", "") else "keep",
            )
        )
    return frames
