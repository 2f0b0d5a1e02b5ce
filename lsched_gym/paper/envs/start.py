"""The initial queues of an episode: empty, at their steady state, or random around it.

The queues are a virtual queue Y for each real-time (RT) user, a backlog Q for each non-real-time
(NRT) user, and the power budget's virtual queue X. Y and X are called debts. The steady state is
measured by simulating Lambert-Strict, the paper's scheduler, until its queues stop growing.
"""

from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from ...core.cache import cached_on_disk
from ...numerics import Floats
from ...numerics.fairness import fair_weights
from ...support.progress import progress_bar
from ..scenario.constants import constants_of, link_array_of, users_of
from ..scenario.fields import Scenario
from ..step.account import debt_scale
from ..step.encoding import decode
from ..step.link import write_assumed_gains
from ..step.records import by_kind
from ..step.search.decision import decide
from ..step.search.rules import ERROR_TARGET, outer_loop
from .dynamics import Dynamics
from .layouts import encoding_of

_STEADY_SEED = 2**61  # a fixed seed, so that a scenario always has the same steady state
_WORK_FOR_PROGRESS_BAR = 1e6  # a simulation of more slots × users shows a progress bar
_SLOTS_PER_PROGRESS_UPDATE = 256

_HIGHEST_LEVEL = 1.3  # the largest level of a random start, as a multiple of the steady state
# A policy that postpones packets reaches RT debts about this many times those of Lambert-Strict.
_POSTPONING_DEBT_FACTOR = 2.5


class Start(NamedTuple):
    """The parts of the state that build up over many slots."""

    queues: Floats  # (..., users + 1) Y for each RT user, Q for each NRT user, then the power's X
    # (NRT users,) the running mean rates that α-fair scheduling needs; empty if it is turned off.
    nrt_mean_rates: Floats


@lru_cache(maxsize=256)
def steady_state(scenario: Scenario) -> Start:
    """The mean queues and rates over the last quarter of a Lambert-Strict run; cached on disk."""
    return cached_on_disk("steady state", scenario, partial(_simulate_steady_state, scenario))


def _simulate_steady_state(scenario: Scenario) -> Start:
    """Run Lambert-Strict from empty queues, and average its state over the last quarter.

    On a lossy link, the scheduler lowers each user's reported gain to make errors rarer. It must
    choose the reduction from a fixed list of back-offs. Outer-loop link adaptation tunes a
    continuous margin from the user's ACKs, and chooses the back-off nearest to that margin.
    """
    simulator = Dynamics([scenario], n_envs=1)
    rng = np.random.default_rng(_STEADY_SEED)
    # Reset the only environment to empty queues. `generators` and `keys` seed its random numbers.
    simulator.restart_empty(rows=np.arange(1), generators=[rng], keys=rng.random(1))
    true_state = simulator.named_states  # views, which change as the simulator steps
    observations = simulator.observe()

    constants = constants_of(scenario)
    users = users_of(scenario)
    link = scenario.link_tables()
    link_array = link_array_of(scenario)  # the link's tables as one array, for compiled code
    backoffs_db = np.array(link.backoffs_db if link else ())
    margins_db = np.zeros(true_state.acks.shape)  # each user's margin in the outer loop
    error_targets = np.full(len(users), ERROR_TARGET)

    n_slots = scenario.problem().settling_slots
    n_measured = n_slots // 4
    sum_of_queues = np.zeros(len(users) + 1)
    sum_of_mean_rates = np.zeros(true_state.nrt_mean_rates.shape[1])
    is_long = n_slots * len(users) > _WORK_FOR_PROGRESS_BAR
    with progress_bar("Finding the steady state", n_slots, is_long) as show_progress:
        for slot in range(n_slots):
            # Decide from the observation, as an agent does, and not from the true state.
            state = decode(constants, users, encoding_of(constants), observations)
            if link:
                margins_db, backoff_indices = outer_loop(
                    constants, state, margins_db, backoffs_db, error_targets
                )
                # Write the backed-off gains and rates into `state`, where `decide` reads them.
                write_assumed_gains(constants, link_array, state, backoff_indices)
            actions = decide(constants, state, weights=state.queues).actions
            if len(backoffs_db) > 1:  # the choice of back-offs is then part of the action
                actions = np.hstack([actions, backoff_indices])
            observations, _ = simulator.step(actions)

            if slot >= n_slots - n_measured:
                sum_of_queues += true_state.queues[0]
                sum_of_mean_rates += true_state.nrt_mean_rates[0]
            if slot % _SLOTS_PER_PROGRESS_UPDATE == 0:
                show_progress(slot)
    return Start(sum_of_queues / n_measured, sum_of_mean_rates / n_measured)


def starting_state(scenario: Scenario, start: str, reward: str, draws: Floats) -> Start:
    """The initial queues and running mean rates of a batch of episodes.

    Args:
        scenario: the episodes' scenario.
        start: "empty", "steady" or "random".
        reward: the environment's kind of reward.
        draws: (episodes, users + 1) a uniform number for each queue, which "random" uses.

    Returns:
        Queues in the shape of `draws`, and one row of running means for all the episodes.
    """
    if start == "empty":
        n_means = scenario.n_nrt if scenario.fairness else 0
        return Start(np.zeros_like(draws), np.zeros(n_means))

    steady = steady_state(scenario)
    queues = np.tile(steady.queues, (len(draws), 1))
    if reward == "priced":
        _use_priced_debts(scenario, queues)
    if start == "random":
        _scatter(scenario, queues, steady.nrt_mean_rates, draws)
    return Start(queues, steady.nrt_mean_rates)


def _use_priced_debts(scenario: Scenario, queues: Floats) -> None:
    """Set the debts Y and X in `queues` to their steady state under the "priced" reward.

    Debts settle in proportion to the value of one NRT packet, called the *scale*. With packets of
    size L and full buffers of size B (`queue_threshold`), the scale is

        B·L             for Lambert-Strict,
        max(B·L, 100)   for the "priced" reward.

    The two differ only if B·L < 100. The debts are then taken from a run of Lambert-Strict whose
    buffers are lengthened until B·L = 100.
    """
    lambert_scale = scenario.queue_threshold * scenario.packet_size
    reward_scale = debt_scale(scenario.queue_threshold, scenario.packet_size)
    if reward_scale <= lambert_scale:
        return
    with_long_buffers = scenario.replace(queue_threshold=reward_scale / scenario.packet_size)
    long_buffer_queues = by_kind(steady_state(with_long_buffers).queues, scenario.n_rt)
    rt_debts, _, power_debts = by_kind(queues, scenario.n_rt)  # views of `queues`
    rt_debts[:] = long_buffer_queues.rt
    power_debts[:] = long_buffer_queues.power


def _scatter(scenario: Scenario, queues: Floats, mean_rates: Floats, draws: Floats) -> None:
    """Randomise the steady `queues` in place, using the uniform `draws`.

    Each episode draws a *level* from 0 to 1.3, which says how far its queues have built up: 0 is
    empty, and 1 is the steady state. Each user's queue is also scaled by a random factor near 1.
    """
    rt_debts, backlogs, power_debts = by_kind(queues, scenario.n_rt)  # views of `queues`
    rt_draws, nrt_draws, power_draws = by_kind(draws, scenario.n_rt)
    level = _HIGHEST_LEVEL * power_draws  # The power queue's draw sets the episode's level.
    power_debts *= level

    # With a deadline of several slots, a policy can postpone packets. Its RT debts then settle
    # higher than Lambert-Strict's, so the random start is spread around those higher debts.
    can_postpone = scenario.deadlines() > 1
    rt_debts *= np.where(can_postpone, _POSTPONING_DEBT_FACTOR, 1)
    rt_factors = 0.7 + 0.6 * rt_draws  # uniform from 0.7 to 1.3
    rt_debts *= level * rt_factors

    buffer_sizes = np.full(scenario.n_nrt, scenario.queue_threshold)
    if scenario.fairness:  # each user's buffer then scales with its α-fair weight
        buffer_sizes *= fair_weights(scenario.fairness, scenario.nrt_loads(), mean_rates)
    nrt_factors = 0.8 + 0.3 * nrt_draws  # uniform from 0.8 to 1.1
    # Buffers fill long before the debts settle, so they have their steady size from level 1/3 on.
    backlog_level = np.minimum(3 * level, 1)
    backlogs *= backlog_level * nrt_factors
    backlogs[:] = np.minimum(backlogs, buffer_sizes)
