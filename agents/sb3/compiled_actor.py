"""`SharedNetwork.forward_actor` as compiled code, for evaluation.

Evaluation calls the actor a hundred thousand times, on ten observations each. In torch nearly all
of that time is the cost of calling its operations, so this saves over half of an evaluation.

Activations are float32 and have the users of all rows along their last axis, so that the inner
loops are long enough for vector instructions.
"""

from typing import Any

import numpy as np
import torch
from torch import nn

from lsched_gym.numerics import Integers, Observations
from lsched_gym.numerics.compiler import kernel, routine

from .network import HIGHEST_INPUT, RULED_OUT, Head, SharedNetwork, with_differences

# The modules that this code stands for, in the order in which the network holds them.
_LAYER = [nn.Linear, nn.ReLU]
_OF_A_CLASS = [Head, nn.Sequential, *_LAYER, *_LAYER, nn.Linear, *_LAYER, nn.Linear]
_KINDS = [*_OF_A_CLASS, *_OF_A_CLASS, nn.Sequential, *_LAYER, nn.Linear]
_N_ARRAYS = 22  # nine for each class, and four for the context and for idling


@routine
def _add_products(weights: Any, inputs: Any, outputs: Any) -> None:
    for unit in range(len(weights)):
        for source in range(weights.shape[1]):
            weight, values, sums = weights[unit, source], inputs[source], outputs[unit]
            for column in range(len(sums)):
                sums[column] += weight * values[column]


@routine
def _linear(weights: Any, biases: Any, inputs: Any, outputs: Any) -> None:
    for unit in range(len(biases)):
        outputs[unit] = biases[unit]
    _add_products(weights, inputs, outputs)


@routine
def _relu(values: Any) -> None:
    for unit in range(len(values)):
        for column in range(values.shape[1]):
            values[unit, column] = max(values[unit, column], np.float32(0))


@kernel
def _encode(layers: Any, inputs: Any, columns: Integers, users: Any, pooled: Any) -> None:
    """`users[0]` gets the encodings of a class, and `pooled` their means, then their maxima."""
    n_users, width = len(columns), len(layers[1])
    encoded, hidden, features = users[0], users[1], users[2]
    for row in range(len(inputs)):
        for user in range(n_users):
            for place, column in enumerate(columns[user]):
                is_seen = column < inputs.shape[1]
                features[place, row * n_users + user] = inputs[row, column] if is_seen else 0
    _linear(layers[0], layers[1], features, hidden)
    _relu(hidden[:width])
    _linear(layers[2], layers[3], hidden, encoded)
    _relu(encoded[:width])
    for unit in range(width):
        for row in range(len(inputs)):
            total = most = np.float32(0)
            for value in encoded[unit, row * n_users : (row + 1) * n_users]:
                total, most = total + value, max(most, value)
            pooled[unit, row], pooled[width + unit, row] = total / max(n_users, 1), most


@kernel
def _contexts(layers: Any, pooled: Any, context: Any, idle: Any) -> None:
    _linear(layers[0], layers[1], pooled, context)
    _relu(context)
    _linear(layers[2], layers[3], context, idle)


@kernel
def _score(layers: Any, users: Any, context: Any, shifts: Any) -> None:
    """`users[2]` gets the outputs of a class's head. `shifts` starts as zeros."""
    hidden, n_users = users[1], users.shape[2] // context.shape[1]
    _linear(layers[4], layers[5], users[0], hidden)
    _add_products(layers[6], context, shifts)
    for unit in range(len(shifts)):
        for row in range(shifts.shape[1]):
            for column in range(row * n_users, (row + 1) * n_users):
                hidden[unit, column] += shifts[unit, row]
    _relu(hidden[: len(shifts)])
    _linear(layers[7], layers[8], hidden, users[2])


@kernel
def _count_logits(observations: Observations, columns: Integers, scores: Any, logits: Any) -> None:
    """As `SharedNetwork._count_logits`. `logits` starts as ruled out."""
    n_rows, n_users, longest = logits.shape
    for row in range(n_rows):
        for user in range(n_users):
            total, count = np.float32(0), 0
            for place, column in enumerate(columns[user, :longest]):
                if column < observations.shape[1] and observations[row, column] > 0.5:
                    total += scores[place, row * n_users + user]
                    logits[row, user, count], count = total, count + 1


def _walk(module: nn.Module, kinds: list[Any], arrays: list[Any]) -> None:
    """Note the kinds of all modules, and their parameters. Torch's own iterators are too slow."""
    is_hooked = module._forward_hooks or module._forward_pre_hooks
    kinds.append(None if is_hooked else type(module))
    if kinds[-1] is nn.Linear:
        own = module._parameters["weight"], module._parameters["bias"]
        arrays += [each.numpy() for each in own if each is not None]
    for child in module._modules.values():
        assert child is not None
        _walk(child, kinds, arrays)


def actor_outputs(network: SharedNetwork, observations: Observations) -> Any:
    """What `forward_actor` gives, up to rounding. Gradients must be off."""
    kinds: list[Any] = []
    arrays: list[Any] = []
    for module in (network.rt, network.nrt, network.context, network.idle):
        _walk(module, kinds, arrays)
    if kinds != _KINDS or len(arrays) != _N_ARRAYS:  # a user has changed or hooked a layer
        return network.forward_actor(torch.from_numpy(observations)).numpy()
    return _compiled_outputs(network, tuple(arrays), observations)


def _compiled_outputs(network: SharedNetwork, arrays: Any, observations: Observations) -> Any:
    mean, spread = network.scales.numpy()
    inputs = with_differences(observations, network.history_columns.numpy())
    inputs = np.minimum((inputs - mean) / spread, HIGHEST_INPUT)
    layers = arrays[:9], arrays[9:18]
    columns = network.rt_columns.numpy(), network.nrt_columns.numpy()
    n_rows, width, longest = len(inputs), len(layers[0][0]), network.longest
    pooled, classes = np.empty((2, 2 * width, n_rows), np.float32), []
    for own, places, pool in zip(layers, columns, pooled, strict=True):
        n_units = max(width, places.shape[1], len(own[-1]))
        classes.append(np.empty((3, n_units, n_rows * len(places)), np.float32))
        _encode(own, inputs, places, classes[-1], pool)
    context, idle = np.empty_like(pooled[0]), np.empty((1, n_rows), np.float32)
    _contexts(arrays[18:], pooled.reshape(-1, n_rows), context, idle)
    for own, users in zip(layers, classes, strict=True):
        _score(own, users, context, np.zeros((width, n_rows), np.float32))

    rt, nrt = (
        users[2, : len(own[-1])].reshape(len(own[-1]), n_rows, len(places))
        for own, users, places in zip(layers, classes, columns, strict=True)
    )
    counts = rt[0]
    if longest > 1:
        counts = np.full((*counts.shape, longest), RULED_OUT, np.float32)
        _count_logits(observations, columns[0], classes[0][2], counts)
    parts = [counts.reshape(n_rows, rt.shape[2] * longest), idle.T, nrt[0]]
    if network.sets_power:
        parts += [rt[longest], nrt[1]]
    if network.picks_backoffs:
        centres = torch.from_numpy(np.concatenate([rt[-1], nrt[-1]], 1))
        parts.append(network.backoff_logits(centres).numpy())
    return np.concatenate(parts, 1)
