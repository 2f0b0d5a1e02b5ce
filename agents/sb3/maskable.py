"""The shared policy, which applies one network to every user, for sb3-contrib's MaskablePPO.

Saved models refer to this module by name, so it must not be moved or renamed.
"""

from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy

from .policy import SharedParts


class MaskableSharedPolicy(SharedParts, MaskableActorCriticPolicy):
    """A variant of `SharedPolicy` that never takes an action that `action_masks()` rules out."""
