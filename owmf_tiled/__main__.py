"""``python -m owmf_tiled`` is the command."""

import sys

from ._cli.main import main

if __name__ == "__main__":
    sys.exit(main())
