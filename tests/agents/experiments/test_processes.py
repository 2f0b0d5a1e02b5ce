"""Jobs in worker processes."""

import os
import sys
import time
import warnings

import numpy as np
import pytest

from lsched_agents.experiments.processes import in_processes


@pytest.mark.slow
def test_a_worker_that_grows_is_replaced_without_a_warning():
    def grow():
        """Keep 400 MB from the second job on, as a job that imports torch does."""
        if hasattr(sys, "has_had_a_job"):
            sys.ballast = np.ones(50_000_000)
            time.sleep(1.1)  # loky checks a worker's memory at most once a second
        sys.has_had_a_job = True
        return os.getpid()

    with warnings.catch_warnings(record=True, action="always") as shown_warnings:
        workers = list(in_processes(grow, [()] * 6, processes=2))
    assert len(workers) == 6
    assert len(set(workers)) > 2
    assert not shown_warnings
