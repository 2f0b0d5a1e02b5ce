"""The shared network for sb3-contrib's MaskablePPO. Saved models name this module."""

from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy

from .policy import SharedParts


class MaskableSharedPolicy(SharedParts, MaskableActorCriticPolicy):
    """`SharedPolicy`, which never takes a choice that `action_masks()` rules out."""
