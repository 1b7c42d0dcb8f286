"""`python -m ringsim_mpi`."""

import sys

from ringsim_mpi.cli.app import main

sys.exit(main())
