"""The one loop under all simulation: chunks of tests, each with its own random stream.

Chunks depend on the test alone, never on the number of workers, so any `n_jobs` and any
joblib back end give the same numbers.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from altmodels import arguments
from altmodels._typing import Array
from altmodels.exceptions import warn
from altmodels.optimize.newton import Maximum, maximize
from altmodels.protocols.experiment import Experiment, SimulatedTests
from altmodels.protocols.likelihood import Likelihood

DEFAULT_SEED = 0
MAX_SIM = 10_000_000
# Numbers in one chunk: enough to hide Python's overhead, few enough to stay in cache.
_CHUNK = 65_536
_LARGEST = 50_000_000
# A larger share of tests without an estimate is worth a warning.
_MANY_FAILED = 0.05

Task = Callable[[SimulatedTests], tuple[Array, ...]]


@dataclass(frozen=True)
class Settings:
    """The options of all that simulates. Make them with `checked`."""

    n_sim: int
    seed: tuple[int, ...]
    n_jobs: int | None = 1
    progress: bool | None = False

    @classmethod
    def checked(cls, n_sim: Any, seed: Any, n_jobs: Any, progress: Any) -> Settings:
        if n_jobs is not None and (not isinstance(n_jobs, int | np.integer) or n_jobs == 0):
            raise ValueError(f"n_jobs={n_jobs!r} must be a number of processes, or -1 for all.")
        n_sim = arguments.whole("n_sim", n_sim, 1, MAX_SIM)
        workers = None if n_jobs is None else int(n_jobs)
        return cls(n_sim, (entropy(seed),), workers, None if progress is None else bool(progress))

    def nested(self, n_sim: int, *key: int) -> Settings:
        """For a simulation within one of this simulation's tests."""
        return replace(self, n_sim=n_sim, seed=(*self.seed, *key), n_jobs=1, progress=False)


def entropy(seed: Any) -> int:
    """A whole number from a user's seed: a number, a numpy generator, or None for a fresh one."""
    if seed is None or isinstance(seed, np.random.Generator | np.random.SeedSequence):
        return int(np.random.default_rng(seed).integers(2**63))
    return arguments.whole("seed", seed, 0, 2**128)


def _work(
    task: Task,
    experiment: Experiment,
    params: Array,
    seed: tuple[int, ...],
    chunks: list[tuple[int, int]],
) -> list[tuple[Array, ...]]:
    with np.errstate(all="ignore"):
        return [task(experiment.draw(params, (*seed, index), size)) for index, size in chunks]


def _results(common: tuple[Any, ...], chunks: list[Any], n_jobs: int | None) -> Iterator[Any]:
    workers = 1
    if n_jobs != 1:
        import joblib

        workers = joblib.effective_n_jobs(n_jobs)
    if workers == 1:
        yield from (_work(*common, [chunk]) for chunk in chunks)  # type: ignore[call-arg]
        return
    # Jobs long enough to repay their sending, and short enough to share out evenly.
    each = int(np.clip(len(chunks) // (4 * workers), 1, 16))
    jobs = (chunks[i : i + each] for i in range(0, len(chunks), each))
    try:
        parallel = joblib.Parallel(n_jobs=n_jobs, return_as="generator")
    except ValueError:  # the "multiprocessing" back end gives its results only all at once
        parallel = joblib.Parallel(n_jobs=n_jobs)
    yield from parallel(joblib.delayed(_work)(*common, job) for job in jobs)


def run(
    task: Task, experiment: Experiment, params: Array, settings: Settings, chunk: int | None = None
) -> tuple[Array, ...]:
    """Draw `n_sim` tests, hand them to `task` in chunks, and join the arrays that it gives."""
    n_sim = settings.n_sim
    cost = experiment.cost(params)
    if cost > _LARGEST:
        raise ValueError(
            f"One repeat of this test takes {cost:,} numbers, above the limit of {_LARGEST:,}. "
            "With so many failures the large-sample figures serve."
        )
    chunk = chunk or int(np.clip(_CHUNK // cost, 1, 2000))
    chunks = [(i, min(chunk, n_sim - first)) for i, first in enumerate(range(0, n_sim, chunk))]
    done = []
    common = task, experiment, params, settings.seed
    with closing(_results(common, chunks, settings.n_jobs)) as jobs, progress_bar(settings) as bar:  # type: ignore[type-var]
        for job in jobs:
            done.extend(job)
            bar.update(sum(len(arrays[0]) for arrays in job))
    return tuple(np.concatenate(arrays) for arrays in zip(*done))


def progress_bar(settings: Settings, doing: str = "Simulating", unit: str = " tests") -> Any:
    from tqdm import tqdm

    return tqdm(
        total=settings.n_sim,
        desc=doing,
        unit=unit,
        disable=settings.progress is False,
        delay=0 if settings.progress else 3,
        leave=False,
    )


def refit(likelihood: Likelihood, params: Array, size: int) -> Maximum:
    """The maximum of each of `size` tests, climbing from the parameters that they came from."""
    return maximize(likelihood, np.tile(params, (size, 1)), max_iter=80)


@dataclass
class Refit:
    """The task of fitting each test as `experiment` would be analysed."""

    experiment: Experiment
    params: Array

    def __call__(self, tests: SimulatedTests) -> tuple[Array, ...]:
        ends = refit(self.experiment.likelihood(tests), self.params, tests.size)
        return ends.params, ends.found


def warn_if_many_failed(failed: int, total: int) -> None:
    """Warn if many simulated tests had no estimate."""
    if failed > _MANY_FAILED * total:
        warn(
            f"{failed:,} of {total:,} simulated tests ({failed / total:.0%}) had no estimate, "
            "mostly for want of failures, and were left out. The answer holds for tests that, "
            "like yours, gave one; its level is less sure than usual."
        )
