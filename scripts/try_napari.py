"""Use the plug-in in a real napari, check what it shows and writes, and save a screenshot.

It needs `pip install ".[napari]" "napari[pyqt6]"` and a display, as under `xvfb-run`.
"""

import argparse
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import dask.array as da
import napari
import numpy as np
from job_tools import noisy_scene
from qtpy.QtWidgets import QApplication

import owmf_tiled as ot

RESULT, REMOVED = "denoised (preview)", "removed (preview)"


def wait_until(condition: Callable[[], object]) -> float:
    """Run the window until `condition` holds; give its longest pause, in seconds."""
    longest, end = 0.0, time.monotonic() + 120
    while not condition():
        assert time.monotonic() < end, "timed out"
        began = time.monotonic()
        QApplication.processEvents()
        longest = max(longest, time.monotonic() - began)
        time.sleep(0.01)
    return longest


def shows(viewer: napari.Viewer, expected: np.ndarray, scale: float) -> bool:
    """Whether the preview is a part of `expected`, in the right place."""
    if RESULT not in viewer.layers:
        return False
    layer = viewer.layers[RESULT]
    top, left = np.rint(np.divide(layer.data_to_world((0, 0)), scale)).astype(int)
    rows, cols = layer.data.shape
    return np.array_equal(layer.data, expected[top : top + rows, left : left + cols])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("screenshot", type=Path)
    screenshot = parser.parse_args().screenshot
    stack = np.array([noisy_scene(), noisy_scene().T])
    lazy = da.from_array(stack, (1, 512, 512))
    viewer = napari.Viewer()
    viewer.window.resize(1300, 900)
    viewer.add_image([lazy, lazy[:, ::2, ::2], lazy[:, ::4, ::4]], name="cells", scale=(1, 2, 2))
    viewer.layers["cells"].contrast_limits = 0, 3500
    viewer.dims.set_current_step(0, 1)
    panel = viewer.window.add_plugin_dock_widget("owmf-tiled", "Denoise")[1]
    expected = ot.denoise(stack)[1]
    wait_until(lambda: shows(viewer, expected, 2))

    panel.strength.value, panel.preset.value = 1.5, "fast"
    camera = viewer.scene.camera
    camera.center, camera.zoom = (0, 1500, 2500), 0.8
    expected = ot.denoise(stack, strength=1.5, preset="fast")
    pause = wait_until(
        lambda: shows(viewer, expected[1], 2) and viewer.layers[RESULT].data.size < 1024**2
    )
    print(f"the preview has the whole image's bits; the window's longest pause was {pause:.2f} s")
    assert viewer.layers[REMOVED].data.shape == viewer.layers[RESULT].data.shape
    assert panel.command.value.endswith("--preset fast --strength 1.5")

    with tempfile.TemporaryDirectory() as folder:
        target = panel.output.value = Path(folder, "clean.zarr")
        panel.run.native.click()
        wait_until(lambda: panel.cancel.enabled)
        panel.cancel.native.click()
        wait_until(lambda: "Cancelled" in panel.status.value and panel.run.enabled)
        assert not target.exists()
        panel.run.native.click()
        wait_until(lambda: "Wrote" in panel.status.value)
        assert panel.progress.value == 100
        assert np.array_equal(ot.open_image(target).data.compute(), expected)
        assert ot.open_image(target).metadata.scale["X"] == 2
        print("the file job can be cancelled, and has the same bits")
        viewer.screenshot(str(screenshot), canvas_only=False, flash=False)
    viewer.close()


if __name__ == "__main__":
    main()
