"""Load mutated saved fits under a cap on time and memory.

Each must give a fit or a ValueError, and run no code. Run from the project's root, on Linux::

    python -m benchmarks.fuzz_saved --count 6000
"""

import sys

from benchmarks.fuzz_tables import main

if __name__ == "__main__":
    sys.exit(main("saved_mutations", __doc__))
