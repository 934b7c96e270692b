"""The command's flags. Each has the name of a keyword of `denoise_file`."""

import argparse
import re
from typing import Any, NoReturn

from .._errors import InputError
from .._options import METHODS, NOISE_MODELS, PRESETS, SPOTS
from .._version import __version__

_DESCRIPTION = """\
Remove Gaussian and impulse noise from an image of any size. No flag is needed:
the noise is estimated. Running an interrupted command again resumes it."""

_EPILOG = """\
examples:
  owmf-tiled input.tif clean.zarr
  owmf-tiled input.tif --preview look.png
  owmf-tiled 'slices/*.tif' clean.ome.tif --spots remove --memory 2GB

exit status:
  0 done, 1 failed on the way, 2 bad options or input, 130 Ctrl-C, 143 SIGTERM"""

_NEGATIVE = re.compile(r"-(\.?\d|inf(inity)?$|nan$)", re.IGNORECASE)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see owmf-tiled --help")

    def _parse_optional(self, arg_string: str) -> Any:
        # Left to itself, argparse takes -3.4e38 and -inf for flags.
        return None if _NEGATIVE.match(arg_string) else super()._parse_optional(arg_string)


def make_parser() -> argparse.ArgumentParser:
    """Flags that are not given are left out of the result, so the defaults stay the job's."""
    parser = _Parser(
        prog="owmf-tiled",
        usage="%(prog)s INPUT OUTPUT [options]",
        description=_DESCRIPTION,
        epilog=_EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        argument_default=argparse.SUPPRESS,
        allow_abbrev=False,
        add_help=False,
    )
    parser.add_argument(
        "source",
        metavar="INPUT",
        nargs="?",
        default=None,
        help="a TIFF file, a Zarr store, a folder or quoted glob of slices, or a URL",
    )
    parser.add_argument(
        "target",
        metavar="OUTPUT",
        nargs="?",
        default=None,
        help="its ending picks the format: .zarr (OME-Zarr), .tif, .tiff or .ome.tif",
    )
    for add_group in (_noise, _filter, _input, _output, _running, _looking):
        add_group(parser)
    return parser


def _noise(parser: argparse.ArgumentParser) -> None:
    about = "What is not given is estimated. Give one value, or one a channel: 12,9,15."
    add = parser.add_argument_group("noise", about).add_argument
    add("--sigma", type=_numbers, metavar="S", help="standard deviation, in the image's units")
    add("--impulse-fraction", type=_numbers, metavar="P", help="share of impulses, 0 to below 1")
    add("--data-range", type=_numbers, metavar="R", help="span of the intensities")
    add("--noise", choices=NOISE_MODELS, help="whether noise grows with signal (default: auto)")
    add("--nodata", type=_nodata, metavar="V", help="marks missing pixels (default: the file's)")


def _filter(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("filter").add_argument
    add("--preset", choices=PRESETS, help="speed against quality (default: balanced)")
    add(
        "--strength",
        type=float,
        metavar="X",
        help="above 1 smooths more, below 1 less (default: 1)",
    )
    add("--spots", choices=SPOTS, help="bright objects of a few pixels (default: keep)")
    add("--method", choices=METHODS, help="which of the paper's filters (default: owmf)")
    add("--search-radius", type=int, metavar="N", help="how far to look for similar patches")
    add("--patch-radius", type=int, metavar="N", help="radius of the patches that are compared")
    add("--passes", type=int, metavar="N", help="filter N times, for heavy impulse noise")


def _input(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("input").add_argument
    add("--series", type=_series, metavar="N", help="which image of several, by number or name")
    add("--axes", metavar="LETTERS", help="correct the axes, as in ZCYX; Y and X are filtered")


def _output(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("output").add_argument
    add("--dtype", metavar="TYPE", help="such as float32 (default: the input's); never rescales")
    add(
        "--overwrite",
        action="store_true",
        help="replace an existing image, or an unfinished job with other options",
    )
    add("--levels", type=int, metavar="N", help="pyramid levels; 1 for none (default: by size)")
    add("--zarr-format", type=int, choices=(2, 3), help="OME-Zarr 0.4 or 0.5 (default: 3)")
    add("--bare", action="store_true", help="a plain Zarr array in the input's axis order")
    add("--impulse-map", metavar="PATH", help="also write which pixels were taken for impulses")


def _running(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("running", "None of these changes a pixel.").add_argument
    add("--tile", type=int, metavar="N", help="side of a tile, in pixels")
    add("--workers", type=int, metavar="N", help="threads (default: the cores allowed)")
    add("--memory", metavar="SIZE", help="stay within this, such as 2GB; on a cluster, a worker")
    add("--scheduler", metavar="ADDRESS", help="run on a Dask cluster, such as tcp://host:8786")
    add("-q", "--quiet", action="store_true", help="print only warnings and errors")


def _looking(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("looking").add_argument
    add("--dry-run", action="store_true", help="print estimates, plan and time; needs no OUTPUT")
    add("--preview", metavar="PNG", help="draw crops before and after; needs no OUTPUT")
    add("--json", action="store_true", help="print the report to stdout")
    add("--demo", metavar="DIR", help="make a noisy image in DIR, denoise it, and score it")
    add("--version", action="version", version=f"owmf-tiled {__version__}", help="show the version")
    add("-h", "--help", action="help", help="show this help")


def _numbers(text: str) -> float | tuple[float, ...]:
    try:
        values = tuple(map(float, text.split(",")))
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a number, or a list like 12,9,15"
        ) from None
    return values if len(values) > 1 else values[0]


def _nodata(text: str) -> float:
    try:
        # A float can't hold every 64-bit integer.
        return int(text) if re.fullmatch(r"[+-]?\d+", text) else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number") from None


def _series(text: str) -> int | str:
    return int(text) if re.fullmatch(r"-?\d+", text) else text
