"""Read mutated CSV and xlsx files under a cap on time and memory.

Each must give a table or a ValueError. Run from the project's root, on Linux::

    python -m benchmarks.fuzz_tables --count 6000
"""

import argparse
import sys

import numpy as np

from tests import fuzzing


def main(mutations="table_mutations", doc=__doc__):
    parser = argparse.ArgumentParser(description=doc.splitlines()[0])
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int, default=6000, help="the number of files")
    args = parser.parse_args()
    report = fuzzing.run(mutations, args.first, args.count)
    for result, timed in report["seconds"].items():
        if timed:
            median = np.median([seconds for seconds, _ in timed])
            slowest = ", ".join(f"{s:.1f} s (seed {seed})" for s, seed in sorted(timed)[:-6:-1])
            print(f"{result}: {len(timed)}; median {median:.3f} s of CPU; slowest {slowest}")
    print(f"peak memory: {report['peak MiB']} MiB; faults: {len(report['faults'])}")
    for seed, fault in report["faults"].items():
        print(f"  seed {seed}: {fault}")
    return bool(report["faults"])


if __name__ == "__main__":
    sys.exit(main())
