"""The action layouts of the two OFDMA environments.

A layout defines the action space and validates actions. The observation's layout is in
`step/observation.py`.
"""

from ...core.layout import ActionLayout, Segment, WholeActions
from ..step.records import Sizes

SUBBANDS_ENV_ID = "LambertSchedOFDMA-v0"
WEIGHTS_ENV_ID = "LambertSchedOFDMAWeights-v0"


def action_of(sizes: Sizes, env_id: str) -> ActionLayout:
    """Return the layout of `env_id`: a weight per user, or a user per cell and sub-band.

    A layout's first argument describes a valid action in error messages. `lookalikes` is
    {action size: ID} of the other environment, which an error suggests if an action has that size.
    `WholeActions` is the layout for integer actions.
    """
    n_entries = sizes.n_cells * sizes.n_subbands
    if env_id == WEIGHTS_ENV_ID:
        return ActionLayout(
            f"{sizes.n_users} finite numbers from -1 to 1, one for each user",
            Segment("weights", owner="all", kind="real", shape=(sizes.n_users,)),
            lookalikes={n_entries: SUBBANDS_ENV_ID},
        )
    users_per_cell = sizes.n_users // sizes.n_cells
    chosen_for = "cell and sub-band" if sizes.n_cells > 1 else "sub-band"
    return WholeActions(
        f"{n_entries} whole numbers: for each {chosen_for}, "
        f"a user from 1 to {users_per_cell}, or 0 for none",
        Segment("users", owner="shared", kind="user", shape=(n_entries,), highest=users_per_cell),
        lookalikes={sizes.n_users: WEIGHTS_ENV_ID},
    )
