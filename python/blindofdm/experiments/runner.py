"""Independent trials in this process, in local processes, or on a Dask cluster."""

import multiprocessing
import os
import pickle
import signal
import warnings
from collections.abc import Callable, Generator, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import closing
from functools import partial
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from ..equalisation import EQUALISERS
from ..errors import InputError
from ..estimation import METHODS
from ..registry import Registry
from ..sync.cfo import METHODS as CFO_METHODS
from ..waveform.description import whole_number

Result = TypeVar("Result")
Seeds = Sequence[np.random.SeedSequence]

MAX_TRIALS = 1_000_000
MAX_JOBS = 1024
_CONNECT_SECONDS = 5
_ASKS = 16  # `until` is asked whenever the results have grown by one part in so many
_REGISTRIES: tuple[Registry[Any], ...] = METHODS, CFO_METHODS, EQUALISERS


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _seeded(trial: Callable[[np.random.Generator], Result], seed: np.random.SeedSequence) -> Result:
    # One BLAS thread makes sums round the same way everywhere, and leaves the cores to the trials.
    with threadpool_limits(1):
        return trial(np.random.default_rng(seed))


def _adopting(
    origins: Sequence[Any], trial: Callable[[np.random.Generator], Result], rng: np.random.Generator
) -> Result:
    for registry, own in zip(_REGISTRIES, origins):
        registry.adopt(own)
    return trial(rng)


def with_methods(
    trial: Callable[[np.random.Generator], Result], *names: Iterable[str]
) -> Callable[[np.random.Generator], Result]:
    """Let a trial take a user's channel methods, offset methods and equalisers to its worker."""
    origins = [registry.origins(own) for registry, own in zip(_REGISTRIES, names)]
    return partial(_adopting, origins, trial)


def _leave_interrupts_to_parent() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _in_processes(
    task: Callable[..., Result], seeds: Seeds, jobs: int
) -> Generator[Result, None, None]:
    if jobs == 1:
        yield from map(task, seeds)
        return
    try:
        pickle.dumps(task)
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise InputError(f"other processes need a module's function; use jobs=1: {error}") from None
    others = set(multiprocessing.active_children())
    # A fork would copy the locks of whatever threads the caller has.
    pool = ProcessPoolExecutor(
        jobs, multiprocessing.get_context("spawn"), _leave_interrupts_to_parent
    )
    try:
        yield from pool.map(task, seeds)
    except BaseException as error:
        for worker in set(multiprocessing.active_children()) - others:
            worker.terminate()
        if isinstance(error, BrokenProcessPool):
            raise InputError(
                "a worker process died, maybe for memory or since it cannot import a function of "
                "the caller's: use fewer jobs"
            ) from None
        raise
    finally:
        pool.shutdown(cancel_futures=True)


def _on_cluster(
    task: Callable[..., Result], seeds: Seeds, scheduler: str
) -> Generator[Result, None, None]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("a scheduler needs Dask: pip install 'gr-blindofdm[dask]'") from None
    try:
        client = Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        cause = str(error).splitlines()[0]
        raise InputError(f"no Dask scheduler answers at {scheduler}: {cause}") from None
    with client:
        if not client.nthreads():
            warnings.warn(f"the cluster at {scheduler} has no worker yet; waiting", stacklevel=2)
        for future in client.map(task, seeds, pure=False):
            try:
                yield future.result()
            except ImportError as error:
                raise InputError(f"the workers need gr-blindofdm installed: {error}") from None


def run_trials(
    trial: Callable[[np.random.Generator], Result],
    trials: int,
    seed: int = 0,
    jobs: int | None = 1,
    scheduler: str | None = None,
    progress: str | None = None,
    until: Callable[[list[Result]], bool] | None = None,
) -> list[Result]:
    """Call `trial` so many times, each with its own generator, and return the results in order.

    Trial n always gets the n-th child of `seed`, so the results do not depend on where it runs,
    and more trials only add to them. `trial` must be picklable: a module's function, or a `partial`
    of one. It runs in `jobs` processes (None for one on each core), or on the Dask cluster at the
    address `scheduler`. `progress` labels a bar on standard error, if that is a terminal.
    It stops early once `until` accepts the results so far, which it is asked now and then.
    """
    trials = whole_number("trials", trials, 1, MAX_TRIALS)
    seeds = np.random.SeedSequence(whole_number("seed", seed, 0, (1 << 64) - 1)).spawn(trials)
    jobs = available_cores() if jobs is None else whole_number("jobs", jobs, 1, MAX_JOBS)
    task = partial(_seeded, trial)
    if scheduler is None:
        results = _in_processes(task, seeds, min(jobs, trials))
    else:
        results = _on_cluster(task, seeds, scheduler)
    hidden = None if progress else True
    done: list[Result] = []
    due = 1
    bar = tqdm(results, progress, trials, leave=False, unit="trial", disable=hidden)
    with closing(results), bar:
        for result in bar:
            done.append(result)
            if until and len(done) == due:
                if until(done):
                    break
                due += 1 + due // _ASKS
    return done
