"""The OFDMA model's implementation of `core.model`, and its Gymnasium and PettingZoo interfaces."""
