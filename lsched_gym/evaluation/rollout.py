"""Running an agent on a batch of cells, and adding up what happens."""

from dataclasses import dataclass

import numpy as np

from ..model.cell import Floats, Integers
from ..observation import sections, unpack
from ..support.progress import progress_bar
from .harness import Harness

_HISTORY_POINTS = 400


@dataclass(frozen=True)
class Rollout:
    """Each run's mean over the measured slots, and the queues through the whole run."""

    reward: Floats
    delivered: Floats
    power: Floats
    backlog: Floats  # of all NRT users together, in packets
    rt_arrivals: Floats  # runs × RT users
    rt_served: Floats
    burn_in: int
    times: Integers  # the slots at which the queues were noted
    rt_debts: Floats  # times × runs × RT users
    backlogs: Floats
    power_debts: Floats


def roll_out(
    harness: Harness, first_seed: int, burn_in: int, slots: int, label: str | None = None
) -> Rollout:
    """Play one run in each of the harness's cells. A `label` turns the progress bar on."""
    observations = harness.reset(first_seed)
    scenario, runs = harness.scenario, len(observations)
    end = burn_in + slots
    times = np.union1d(np.linspace(0, end, _HISTORY_POINTS + 1).astype(np.int64), [burn_in])
    history = []
    seen = np.zeros(observations.shape)
    reward, delivered, power = np.zeros((3, runs))
    served = np.zeros((runs, scenario.n_rt))

    with progress_bar(label or "", end, label is not None) as show:
        for since, until in zip(times.tolist(), times[1:].tolist(), strict=False):
            history.append(observations.copy())
            measuring = since >= burn_in
            for _ in range(since, until):
                if measuring:
                    seen += observations
                observations, rewards, info = harness.step()
                if measuring:
                    reward += rewards
                    delivered += info["delivered"]
                    power += info["slot_power"]
                    served += info["rt_served"]
            show(until)

    queues = unpack([*history, observations], scenario)
    at = sections(scenario.n_rt, scenario.n_nrt)
    packets_in_a_full_buffer = scenario.queue_threshold / scenario.packet_size
    return Rollout(
        reward=reward / slots,
        delivered=delivered / slots,
        power=power / slots,
        backlog=seen[:, at["nrt_backlog"]].sum(axis=1) * packets_in_a_full_buffer / slots,
        rt_arrivals=seen[:, at["rt_arrivals"]] / slots,
        rt_served=served / slots,
        burn_in=burn_in,
        times=times,
        rt_debts=queues.rt_debt,
        backlogs=queues.nrt_backlog,
        power_debts=queues.power_debt,
    )


def pooled_delivery(rollout: Rollout) -> Floats:
    """Each RT user's delivered share over all runs; 1 if nothing arrived."""
    arrived, served = rollout.rt_arrivals.sum(axis=0), rollout.rt_served.sum(axis=0)
    delivery: Floats = np.divide(served, arrived, out=np.ones_like(served), where=arrived > 0)
    return delivery
