"""`python -m dynsc_hpc` is the `dynsc` command."""

import sys

from dynsc_hpc.cli import main

sys.exit(main())
