"""The OFDMA model as `LambertSchedSlicing-v0` presents it: by slices, and not by users.

A *slice* is a group of users that gets a share of the band, and a *period* is the slots of one
step. RT users are real-time users, whose packets have deadlines.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

from ...core.layout import ObservationLayout, Segment
from ...core.model import Frame, Simulator
from ...errors import InputValueError
from ...numerics import Floats, Observations
from ..scenario.fields import OFDMAScenario
from ..step.observation import LARGE, refuse_normalised
from ..step.slicing import MOST_OBSERVED_SHARE, OBSERVED_DEBT_UNIT, SHOWN_PERIODS
from .model import OFDMAModel
from .slicing_simulator import SlicingSimulator


class SliceState(NamedTuple):
    """What a controller of slices knows. For a batch, each field has extra leading axes."""

    demands: Floats
    """(slices,) the share of the band that the arrivals of about the last 50 ms need; 1 for a slice
    with a full buffer."""
    backlogs: Floats
    """(slices,) the share of the band that would send all waiting data within one period; 1 for a
    slice with a full buffer."""
    used: Floats
    """(slices,) the share of the band that was used in the last period."""
    rt_debt: Floats
    """(RT users,) virtual queues: deadline misses beyond those that the delivery target allows."""


class SlicingModel(OFDMAModel):
    """The observations, simulator and pictures of slicing. The rest is inherited.

    The base class `Model` documents each method.
    """

    # How much time one picture covers. Other models count it in slots, and this one in periods.
    shown_slots = SHOWN_PERIODS

    def __init__(self, scenario: OFDMAScenario) -> None:
        super().__init__(scenario)
        by_slice = (len(scenario.slice_names()),)
        by_rt_user = (self._sizes.n_rt,)
        # The flat observation has a segment for each field of `SliceState`. Three of them hold a
        # share of the band for each slice, and belong to no single user ("shared").
        band_shares = partial(
            Segment, owner="shared", kind="amount", shape=by_slice, highest=MOST_OBSERVED_SHARE
        )
        self._layout = ObservationLayout(
            band_shares("demands"),
            band_shares("backlogs"),
            band_shares("used", is_past=True),  # about earlier slots, so unknown at a reset
            Segment(
                "rt_debt",
                owner="rt",
                kind="debt",
                shape=by_rt_user,
                highest=LARGE,  # in effect, no upper limit
                unit=OBSERVED_DEBT_UNIT,  # the observation is the debt divided by this
            ),
        )

    @classmethod
    def simulator(cls, scenarios: Sequence[OFDMAScenario], n_envs: int, env_id: str) -> Simulator:
        if scenarios[0].n_cells > 1:
            raise InputValueError(f"slicing is for one cell, and n_cells is {scenarios[0].n_cells}")
        return SlicingSimulator(scenarios, n_envs)

    def sizes(self) -> dict[str, Any]:
        """Return what must match for scenarios to share an environment, each under a label."""
        scenario = self.scenario
        return super().sizes() | {"the slices": scenario.slice_names(), "period": scenario.period}

    def user_slices(self) -> tuple[str, ...]:
        names = self.scenario.slice_names()
        return tuple(names[index] for index in self.scenario.user_slices())

    def unpack(self, rows: Observations, shape: tuple[int, ...]) -> Any:
        """Decode flat observations into a `SliceState` whose leading axes are `shape`."""
        refuse_normalised(rows)  # raises on a negative entry or NaN, a sign of normalisation
        parts = self._layout.in_units(rows)  # by segment name, each multiplied by its unit
        fields = {name: part.reshape(shape + part.shape[1:]) for name, part in parts.items()}
        return SliceState(**fields)

    def draw(self, frame: Frame, as_text: bool) -> Any:
        from ..picture.shares import draw_shares, shares_as_text  # Pillow is slow to import

        draw = shares_as_text if as_text else draw_shares
        return draw(self.scenario, frame)
