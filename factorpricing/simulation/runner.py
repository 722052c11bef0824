"""Run replications with a seed each, on any number of workers."""

from __future__ import annotations

import contextlib
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from factorpricing.exceptions import collected, is_main_thread, warn
from factorpricing.extras import one_thread, run_jobs
from factorpricing.inference.heteroskedasticity import unchecked
from factorpricing.inputs.checks import check_count
from factorpricing.inputs.types import Seed

Replication = Callable[[np.random.Generator], Any]
# What a fit or a test raises when a sample defeats it, as opposed to a mistake in code.
FAILURES = (ValueError, ArithmeticError)


class SimulationWarning(UserWarning):
    """Some replications failed or warned."""


@dataclass(frozen=True)
class Outcome:
    """One replication's values, and the messages of what went wrong in it."""

    values: dict[Any, Any]
    errors: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


@contextlib.contextmanager
def _watching() -> Iterator[list[Any]]:
    """Gather warnings. Threads share the filters, so they gather only our own."""
    if not is_main_thread():
        with collected() as messages:
            yield messages
        return
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield caught


def run_batch(
    function: Replication, seeds: list[np.random.SeedSequence]
) -> list[Outcome]:
    """One replication for each seed."""
    outcomes = []
    # A study measures the default tests as they are, without their own second opinion.
    # One BLAS thread makes rounding independent of n_jobs.
    with one_thread(), unchecked():
        for seed in seeds:
            with _watching() as caught:
                try:
                    found = function(np.random.default_rng(seed))
                except FAILURES as error:
                    found = Outcome({}, (str(error),))
            if not isinstance(found, Outcome):
                named = isinstance(found, Mapping | pd.Series)
                found = Outcome(dict(found.items()) if named else {"value": found})
            messages = tuple(
                dict.fromkeys(str(getattr(each, "message", each)) for each in caught)
            )
            outcomes.append(Outcome(found.values, found.errors, messages))
    return outcomes


def replicate(
    function: Replication,
    replications: int = 1000,
    rng: Seed = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Call ``function(rng)`` many times, each with its own spawned seed.

    Parameters
    ----------
    function : callable
        Takes a numpy Generator and returns a number or a dict of them.
    replications : int
        How many samples are drawn.
    rng : int or numpy.random.Generator, optional
        The seed.
    n_jobs : int, optional
        Workers, through joblib; None follows an enclosing ``joblib.parallel_config``,
        such as Dask's. Results do not depend on it.
    progress : bool, optional
        Show a progress bar; by default after two seconds in a terminal or notebook.

    Returns
    -------
    DataFrame
        One row for each replication. One that raised a ValueError or an arithmetic
        error is NaN. ``attrs["errors"]`` and ``attrs["warnings"]`` count the messages,
        and a `SimulationWarning` reports them.
    """
    return in_batches(partial(run_batch, function), replications, rng, n_jobs, progress)


def in_batches(
    run: Callable[[list[np.random.SeedSequence]], list[Outcome]],
    replications: int,
    rng: Seed,
    n_jobs: int | None,
    progress: bool | None,
) -> pd.DataFrame:
    """`replicate`, for a function that runs a whole batch of seeds."""
    count = check_count("replications", replications)
    entropy = np.random.default_rng(rng).integers(2**63, size=2).tolist()
    seeds = np.random.SeedSequence(entropy).spawn(count)
    step = max(count // 40, 5)
    batches = [seeds[start : start + step] for start in range(0, count, step)]
    results = run_jobs(run, batches, n_jobs, progress, "Simulating")
    outcomes = [outcome for batch in results for outcome in batch]
    frame = pd.DataFrame([each.values for each in outcomes], range(count))
    for kind, verb in (("errors", "failed, wholly or in part"), ("warnings", "warned")):
        messages = [getattr(each, kind) for each in outcomes]
        tally = frame.attrs[kind] = Counter(text for each in messages for text in each)
        if tally:
            commonest = tally.most_common(1)[0][0]
            if kind == "errors" and frame.empty:
                raise ValueError(f"Every replication failed: {commonest}")
            warn(
                f"{sum(map(bool, messages))} of {count} replications {verb}. Most "
                f"often: {commonest}",
                SimulationWarning,
            )
    return frame
