"""Bringing a sweep's folder to its end."""

import pickle
from contextlib import ExitStack

from lsched_gym.support.progress import progress_bar
from lsched_gym.support.terminal import say
from lsched_gym.support.validation import require_extra

from ..runs.files import holding
from ..runs.recipe import ALGORITHMS
from . import workers
from .store import Store


def finish(store: Store, processes: int, cluster: str | None) -> None:
    """Run the jobs that are not done, on local processes or else on a Dask cluster."""
    if store.pending():
        try:
            _run_pending(store, processes, cluster)
        except KeyboardInterrupt:
            raise KeyboardInterrupt("Finished jobs are saved; the same command goes on.") from None


def _run_pending(store: Store, processes: int, cluster: str | None) -> None:
    plan = store.plan
    pending, pickled = store.pending(), pickle.dumps(plan)
    with ExitStack() as stack:
        if cluster:
            require_extra("distributed", "cluster", "--cluster")
            client = stack.enter_context(workers.connect(cluster))
            outcomes = workers.run_on_cluster(client, pickled, pending)
        else:
            for algo in set(plan.agents) & set(ALGORITHMS):
                plan.recipe(algo, 0).require_libraries()
            outcomes = workers.run_locally(pickled, pending, min(processes, len(pending)))
        stack.enter_context(holding(store.folder))
        store.open()
        total = len(store.jobs)
        say(f"Running {len(pending)} of {total} jobs in {store.folder}")
        show = stack.enter_context(progress_bar("Jobs", total, log=True))
        show(total - len(pending))
        for done, (index, outcome) in enumerate(outcomes, total - len(pending) + 1):
            store.save(index, outcome)
            show(done, f"{store.jobs[index].name}: {outcome.record['status']}")
