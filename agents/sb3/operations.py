"""The network's steps, on tensors or on NumPy arrays.

For the batch of ten that an evaluation plays, a call to torch takes several times as long as one
to NumPy, and far longer than its arithmetic.
"""

import weakref
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

_ZERO = np.zeros((), np.float32)
_views: dict[int, tuple[int, Any]] = {}  # by a tensor's id: its address, and a view of it


def _view(tensor: Tensor) -> Any:
    """It shares the tensor's memory, so training shows in it. Making one is slow, so it is kept."""
    key, address = id(tensor), tensor.data_ptr()
    if key not in _views:
        weakref.finalize(tensor, _views.pop, key, None)
    elif _views[key][0] == address:
        return _views[key][1]
    _views[key] = address, tensor.detach().numpy()
    return _views[key][1]


def through(layer: nn.Module, inputs: Any) -> Any:
    """A linear layer, without the hooks that calling the module looks for."""
    parameters: Any = layer._parameters
    weight, bias = parameters["weight"], parameters["bias"]
    if type(inputs) is not np.ndarray:
        return nn.functional.linear(inputs, weight, bias)
    outputs = inputs.reshape(-1, inputs.shape[-1]).dot(_view(weight).T)
    if bias is not None:
        outputs += _view(bias)
    return outputs.reshape(inputs.shape[:-1] + outputs.shape[1:])


def relu(values: Any) -> Any:
    """In place."""
    return np.maximum(values, _ZERO, out=values) if type(values) is np.ndarray else values.relu_()


def pooled(users: Any) -> list[Any]:
    """The mean and the largest, over the second axis."""
    if not users.shape[1]:
        return [users.sum(1)] * 2
    if isinstance(users, Tensor):
        return [users.mean(1), users.amax(1)]
    by_user = np.ascontiguousarray(users.swapaxes(0, 1))
    return [np.add.reduce(by_user) / len(by_user), np.maximum.reduce(by_user)]


def joined(parts: list[Any]) -> Any:
    """Along the second axis."""
    return torch.cat(parts, 1) if isinstance(parts[0], Tensor) else np.concatenate(parts, 1)


def like(values: Any, tensor: Tensor) -> Any:
    """The tensor, as the kind of array that `values` are."""
    return tensor if isinstance(values, Tensor) else tensor.numpy()
