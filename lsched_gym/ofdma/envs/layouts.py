"""The description of each environment's action. The observation's is in `step/observation.py`."""

from ...core.layout import ActionLayout, Segment, WholeActions
from ..step.records import Sizes

SUBBANDS_ENV_ID = "LambertSchedOFDMA-v0"
WEIGHTS_ENV_ID = "LambertSchedOFDMAWeights-v0"


def action_of(sizes: Sizes, env_id: str) -> ActionLayout:
    """A weight for each user, or a user for each cell and sub-band."""
    n_choices = sizes.n_cells * sizes.n_subbands
    if env_id == WEIGHTS_ENV_ID:
        return ActionLayout(
            f"{sizes.n_users} finite numbers from -1 to 1, one for each user",
            Segment("weights", "all", "real", (sizes.n_users,)),
            lookalikes={n_choices: SUBBANDS_ENV_ID},
        )
    users_in_a_cell = sizes.n_users // sizes.n_cells
    place = "cell and sub-band" if sizes.n_cells > 1 else "sub-band"
    return WholeActions(
        f"{n_choices} whole numbers: for each {place}, "
        f"a user from 1 to {users_in_a_cell}, or 0 for none",
        Segment("users", "shared", "user", (n_choices,), users_in_a_cell),
        lookalikes={sizes.n_users: WEIGHTS_ENV_ID},
    )
