"""The Gymnasium environments, and their registration."""

import gymnasium as gym

SET_ENV_ID = "LambertSched-v0"
POWER_ENV_ID = "LambertSchedPower-v0"
ENV_IDS = (SET_ENV_ID, POWER_ENV_ID)
EPISODE_STEPS = 1000


def register_environments() -> None:
    for env_id in ENV_IDS:
        name = env_id.removesuffix("-v0")
        gym.register(
            env_id,
            entry_point=f"{__name__}.single:{name}Env",
            vector_entry_point=f"{__name__}.vector:{name}VectorEnv",
            max_episode_steps=EPISODE_STEPS,
            # Both wrappers take a refused first reset for a real one. The environment checks
            # its input and the order of calls itself.
            disable_env_checker=True,
            order_enforce=False,
        )
