"""The best scheduler that we could write for a carrier."""

from typing import Any

import numpy as np

from lsched_gym.evaluation.memory import AgentState
from lsched_gym.numerics import Floats
from lsched_gym.numerics.fairness import fair_weights
from lsched_gym.ofdma import State
from lsched_gym.ofdma.scenario.constants import objective_loads
from lsched_gym.ofdma.step.link import REPEAT_SHARE
from lsched_gym.ofdma.step.records import BUFFER_PACKETS

from .pacing import Demands, set_weights
from .scheduler import Scheduler

# These were tuned on the presets, on seeds that no evaluation uses.
_PACE, _LEAST_PACE = 1.3, 0.5  # times the even pace: at the usual weight, and at any weight
_ELASTICITY = 0.7  # the pace falls as the weight to the power of minus this
_WEIGHT_SLOTS, _RATE_SLOTS = 300, 2000  # of the running means
_LEAST_USUAL_WEIGHT = 0.1  # so that sub-bands which no NRT user wants are taken at once
_MISS_PRICE, _DEBT_SCALE = 1.25, 8.0  # a miss costs this × exp(debt/scale) times a usual packet
# Above this debt each further miss raises that price's logarithm by so much more.
_CALM_DEBT, _STEEP_GROWTH = 4.0, 0.5
# Time is kept for one repeat of a block, and for so many more for each of those misses.
_REPEATS_FOR_A_MISS, _MOST_RESERVE = 0.25, 0.7  # the second is a share of the deadline
_FIRST_REPEAT = 0.15  # of a lost block, while there is time for another
_REPEAT_WEIGHT = 2.0  # times its fair weight: the most that an NRT user pays for a repeat
_FRESH_MARGIN_DB = 0.5
_LONG_BACKLOG_SECONDS = 0.25
_DB_FOR_A_BIT, _MCS_LOSS, _LEAST_SHARE = 3.0, 0.03, 0.3  # for what link adaptation leaves of a rate


class PriceTracker(Scheduler):
    """Paces each RT packet, and gives up the dearest ones that the target allows.

    In each slot an RT user buys its cheapest sub-bands at the other users' bids: enough to finish
    in time for HARQ, more while they cost less than usual, and fewer while they cost more. It
    never pays more than a miss would cost, and that price rises with its virtual queue. NRT users
    bid their fair weights, at rates that are averaged over some seconds.

    It needs no bound. Its running means are `predict`'s state.
    """

    def __init__(self, env_or_scenario: Any = None) -> None:
        """Build the agent for a scenario.

        Args:
            env_or_scenario: An OFDMA environment, an `OFDMAScenario`, a preset's name or a file.

        Raises:
            ValueError: If the scenario is of another model, or a wrapper changes the actions.
        """
        super().__init__(env_or_scenario)
        cell = self.scenario
        self._loads, shares = objective_loads(cell), cell.downlink_shares()
        self._worths = (cell.packet_worths() * cell.bits_for_mbps)[self._is_rt]
        self._has_harq = bool(cell.report_delay or cell.report_period > 1 or cell.mcs)
        # The downlink slots among the next 0, 1, 2, …, from each place in the TDD pattern.
        ahead = np.arange(len(shares))[:, None] + np.arange(self._deadlines.max(initial=1))
        self._downlink = np.pad(shares[ahead % len(shares)].cumsum(axis=1), [(0, 0), (1, 0)])
        full = np.minimum(
            1e6 * _LONG_BACKLOG_SECONDS * self._loads, BUFFER_PACKETS / 4 * cell.packet_bits()
        )
        self._long_backlogs = np.where(np.isinf(self._loads), 1, full.clip(min=1))

    def _first_state(self) -> AgentState:
        """By user: slow means of the rates and the log-weights, and the slots that each is over."""
        return tuple(np.zeros((4, len(self._is_rt))))

    def _weights(self, seen: State, state: Any) -> tuple[Floats, Any]:
        (n_rows, n_users), n_subbands = seen.backlogs.shape, self.scenario.n_subbands
        rates, rate_slots, logs, log_slots = state
        rate_slots = np.minimum(rate_slots + 0.25, _RATE_SLOTS)  # the first means count for little
        rates = rates + (seen.mean_rates - rates) * np.minimum(1 / rate_slots, 1)
        fair = fair_weights(self.scenario.fairness, self._loads, rates)
        # A user whose traffic can all be carried waits for cheap sub-bands while its
        # backlog is short.
        nrt = fair * np.minimum(seen.backlogs / self._long_backlogs, 1)
        demands = self._demands(seen, fair, np.exp(logs).clip(min=_LEAST_USUAL_WEIGHT))
        weights = np.where(self._is_rt | (demands.bits > 0), 0, nrt)
        urgency = self._with_rt(np.full(weights.shape, np.inf), self._slots_left(seen))
        set_weights(
            self._link,
            self._attenuations,
            self._elements[seen.tdd_slot],
            seen.reports.reshape(n_rows, -1),
            demands,
            _ELASTICITY,
            np.argsort(-urgency, axis=1),
            np.zeros((n_subbands, len(self._attenuations), n_users)),
            np.zeros((len(self._attenuations), self.scenario.n_cells)),
            np.zeros((3, max(n_users, n_subbands))),
            weights,
        )
        is_paid = (weights > 0) & (seen.repeat_bits == 0)
        log_slots = np.minimum(log_slots + is_paid, _WEIGHT_SLOTS)
        logs = logs + is_paid * (np.log(weights.clip(min=1e-300)) - logs) / log_slots.clip(min=1)
        return weights, (rates, rate_slots, logs, log_slots)

    def _paces(self, seen: State) -> tuple[Floats, Floats, Floats]:
        """Each RT user's bits in this slot: to keep an even pace that leaves time for HARQ; to
        finish what has no more time than that; and for its first packet, with all of its time."""
        place, left = seen.tdd_slot[:, None, None], seen.rt_slots_left.astype(np.int64)
        repeats = self._has_harq * (
            1 + _REPEATS_FOR_A_MISS * (seen.rt_debt - _CALM_DEBT).clip(min=0)
        )
        reserve = np.minimum(
            (self.scenario.harq_delay * repeats).clip(min=1), _MOST_RESERVE * self._deadlines
        )
        # Each packet must be sent after those before it. The unseen ones go with the last one seen.
        unsent, now = seen.rt_unsent.cumsum(axis=2), self._downlink[place, 1]
        unsent[..., -1] = seen.backlogs[:, self._is_rt]
        in_time = self._downlink[
            place, (left - np.rint(reserve).astype(np.int64)[..., None]).clip(min=1)
        ]
        paces = np.where(left > 0, unsent * now / in_time.clip(min=1e-9), 0)
        alone = (unsent * now / self._downlink[place, left].clip(min=1e-9))[..., 0]
        return paces.max(axis=2), (paces * (in_time <= now)).max(axis=2), alone

    def _demands(self, seen: State, fair: Floats, usual: Floats) -> Demands:
        is_rt, cell, zeros = self._is_rt, self.scenario, np.zeros(fair.shape)
        pace, urgent, alone = self._paces(seen)
        # A large margin means stale reports. Waiting then gains little, and wide blocks are safer.
        pace = pace * (1 + (seen.margins_db[:, is_rt] - _FRESH_MARGIN_DB).clip(min=0) ** 2)
        efficiency = self._efficiencies(seen.reports.mean(axis=2, keepdims=True))[..., 0].clip(
            min=1e-6
        )
        shares = 1 - seen.margins_db / _DB_FOR_A_BIT / efficiency - _MCS_LOSS * bool(cell.mcs)
        subband, is_repeat = cell.subband_elements * efficiency[:, is_rt], seen.repeat_bits > 0
        is_last_try = self._with_rt(zeros, seen.repeat_slots_left <= cell.harq_delay)
        repeat = np.where(is_last_try, REPEAT_SHARE, _FIRST_REPEAT) * seen.repeat_bits
        least = np.maximum(urgent, _LEAST_PACE * pace * (pace > subband))
        steep = _STEEP_GROWTH * (seen.rt_debt - _CALM_DEBT).clip(min=0)
        growth = np.exp((seen.rt_debt / _DEBT_SCALE + steep).clip(max=20))
        miss_prices = _MISS_PRICE * growth * self._worths * usual[:, is_rt]
        to_buy = np.maximum(seen.rt_unsent[..., 0] + repeat[:, is_rt], subband)
        return Demands(
            bits=np.where(is_repeat, 1, self._with_rt(zeros, _PACE * pace)),
            least_bits=np.where(is_repeat, repeat, self._with_rt(zeros, least)),
            most_bits=seen.needs,
            usual_weights=usual,
            highest_weights=self._with_rt(_REPEAT_WEIGHT * fair, miss_prices / to_buy),
            worthwhile_bits=self._with_rt(zeros, alone) * ~is_repeat,
            rate_shares=shares.clip(min=_LEAST_SHARE),
        )
