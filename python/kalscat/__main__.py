"""`python -m kalscat` is the `kalscat` command."""

import sys

from ._cli.main import main

sys.exit(main())
