"""Runs seeded mutants of a file under a cap on time and memory. The caps need Linux.

They bind the whole process, so the tests start one for each fuzz::

    python -m tests.fuzzing table_mutations FIRST_SEED COUNT

The module has ``mutant(seed)``, which gives the arguments for its ``outcome``. That gives "read"
or "refused", and anything else is a fault.
"""

import importlib
import json
import resource
import signal
import sys
import time
import warnings

import altmodels as alt

SECONDS = 10  # of CPU, for each file
MEMORY = 2**30  # bytes, beyond what the imports take


class TooSlow(BaseException):
    """Not an Exception, which a reader could catch and report as damage to the file."""


def _stop(*_):
    raise TooSlow


def refusal(error):
    return "refused" if len(str(error)) < 3000 else "a message far too long"


def _judged(outcome, arguments):
    signal.signal(signal.SIGPROF, _stop)
    signal.setitimer(signal.ITIMER_PROF, SECONDS)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            warnings.simplefilter("ignore", alt.ALTWarning)
            warnings.simplefilter("ignore", DeprecationWarning)
            return outcome(*arguments)
    except (Exception, TooSlow) as error:
        return f"{type(error).__name__}: {str(error)[:200]}"
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)


def run(name, first, count):
    """Judge the mutants of `count` seeds. The caps stay on this process."""
    module = importlib.import_module(f"tests.{name}")
    _judged(module.outcome, module.mutant(0))  # so that the libraries are loaded before the cap
    with open("/proc/self/statm") as file:
        cap = int(file.read().split()[0]) * resource.getpagesize() + MEMORY
    resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
    report = {"faults": {}, "seconds": {"read": [], "refused": []}}
    for seed in range(first, first + count):
        arguments = module.mutant(seed)
        start = time.process_time()
        result = _judged(module.outcome, arguments)
        if result in report["seconds"]:
            report["seconds"][result].append((round(time.process_time() - start, 3), seed))
        else:
            report["faults"][seed] = result
    report["peak MiB"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024
    return report


if __name__ == "__main__":
    print(json.dumps(run(sys.argv[1], *map(int, sys.argv[2:]))))
