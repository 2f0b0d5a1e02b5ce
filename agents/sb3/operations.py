"""The network's steps, on tensors or on NumPy arrays.

For the batch of ten that an evaluation plays, a call to torch takes several times as long as one
to NumPy. So a network of plain linear layers and ReLUs is scored in NumPy, from its own modules.
"""

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.modules import module as torch_modules

_ZERO = np.zeros((), np.float32)


def runs_in_numpy(module: Any, known: tuple[type, ...]) -> bool:
    """Whether `apply` would do on an array exactly what calling the module does on a tensor."""
    if torch_modules._global_forward_hooks or torch_modules._global_forward_pre_hooks:
        return False
    pending: list[Any] = [module]
    for each in pending:
        own = vars(each)
        if type(each) not in known or "forward" in own:
            return False
        if own["_forward_hooks"] or own["_forward_pre_hooks"]:
            return False
        pending += own["_modules"].values()
    return True


def apply(module: Any, inputs: Any) -> Any:
    """Call a `Linear`, a `ReLU` or a `Sequential` of them. Any module will do for a tensor."""
    if type(inputs) is not np.ndarray:
        return module(inputs)
    if type(module) is nn.ReLU:
        return np.maximum(inputs, _ZERO)
    if type(module) is nn.Sequential:
        for layer in module:
            inputs = apply(layer, inputs)
        return inputs
    weight, bias = module._parameters["weight"], module._parameters["bias"]
    outputs = inputs.reshape(-1, inputs.shape[-1]).dot(weight.data.numpy().T)
    if bias is not None:
        outputs += bias.data.numpy()
    return outputs.reshape(inputs.shape[:-1] + outputs.shape[1:])


def pooled(users: Any) -> list[Any]:
    """The mean and the maximum over the users, who are the second axis."""
    if not users.shape[1]:
        return [users.sum(1)] * 2
    if isinstance(users, Tensor):
        return [users.mean(1), users.amax(1)]
    by_user = np.ascontiguousarray(users.swapaxes(0, 1))
    return [np.add.reduce(by_user) / len(by_user), np.maximum.reduce(by_user)]


def joined(parts: list[Any]) -> Any:
    """Concatenate along the second axis."""
    return torch.cat(parts, 1) if isinstance(parts[0], Tensor) else np.concatenate(parts, 1)


def like(values: Any, tensor: Tensor) -> Any:
    """The tensor, as the kind of array that `values` is."""
    return tensor if isinstance(values, Tensor) else tensor.detach().numpy()
