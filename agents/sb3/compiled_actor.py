"""`SharedNetwork.forward_actor` as compiled code, for evaluation.

This is the actor of the paper's single-cell model. Evaluation calls it a hundred thousand times, on
ten observations each. In torch nearly all of that time is call overhead, so compiling the actor
more than halves the total time.

The steps are the network's: encode the users of each class (real-time, RT, and non-real-time, NRT),
pool the encodings into a context vector, and compute each user's outputs from its encoding and the
context. "Rows" are the observations of a batch, "units" are the neurons of a layer, and `width` is
the number of units in an encoding. A `@numba_kernel` is compiled by numba and called from Python,
while a `@numba_helper` is called only from compiled code.

Activations are float32 and have the shape (units, rows × users), so that the inner loops are long
enough for vector instructions. Compiled code cannot allocate, so each class has a workspace of
three such arrays, with enough units for any layer.
"""

from typing import Any

import numpy as np
import torch
from torch import nn

from lsched_gym.numerics import Integers, Observations
from lsched_gym.numerics.compiler import numba_helper, numba_kernel

from .columns import with_differences
from .network import HIGHEST_INPUT, RULED_OUT, Head, SharedNetwork

# The module types that the compiled code assumes, in the depth-first order of `_collect`. A network
# with any other structure is run by torch.
_LAYER = [nn.Linear, nn.ReLU]
_ENCODER = [nn.Sequential, *_LAYER, *_LAYER]
# Each class of users has a `Head` module, which contains the class's encoder and then four layers:
# one for the user's encoding, one for the context, the activation and the output layer.
_USER_CLASS = [Head, *_ENCODER, nn.Linear, nn.Linear, nn.ReLU, nn.Linear]
_CONTEXT = [nn.Sequential, *_LAYER]
_IDLE = [nn.Linear]  # gives the logit of serving no NRT user
_EXPECTED_MODULES = [*_USER_CLASS, *_USER_CLASS, *_CONTEXT, *_IDLE]

# The positions of each step's weights and biases in the list that `_collect` builds. A head has
# five arrays, because its context layer has no bias.
_RT_ENCODER = slice(0, 4)
_RT_HEAD = slice(4, 9)
_NRT_ENCODER = slice(9, 13)
_NRT_HEAD = slice(13, 18)
_CONTEXT_AND_IDLE = slice(18, 22)
_N_PARAMETERS = 22

# The indices of a workspace's arrays. _FEATURES and _OUTPUTS are the same array on purpose: the
# features are no longer needed when the outputs are written.
_ENCODINGS = 0
_HIDDEN = 1
_FEATURES = 2
_OUTPUTS = 2


def actor_outputs(network: SharedNetwork, observations: Observations) -> Any:
    """What `network.forward_actor` gives, up to rounding. Gradients must be off.

    Args:
        network: A network on the CPU. If a layer was replaced or has a hook, torch runs it instead.
        observations: (rows, size of an observation), as contiguous float32.

    Returns:
        (rows, outputs) a NumPy array.
    """
    module_types: list[Any] = []
    parameters: list[Any] = []
    for module in (network.rt, network.nrt, network.context, network.idle):
        _collect(module, module_types, parameters)
    if module_types != _EXPECTED_MODULES or len(parameters) != _N_PARAMETERS:
        return network.forward_actor(torch.from_numpy(observations)).numpy()
    return _compiled_outputs(network, tuple(parameters), observations)


def _collect(module: nn.Module, module_types: list[Any], parameters: list[Any]) -> None:
    """Append the types of a module and of all inside it, and their parameters as NumPy arrays.

    A module with a hook is recorded as None, so that it fails the caller's check of the types.
    Private attributes are read because `modules()` and `parameters()` are too slow.
    """
    is_hooked = module._forward_hooks or module._forward_pre_hooks
    module_type = None if is_hooked else type(module)
    module_types.append(module_type)
    if module_type is nn.Linear:
        for name in ("weight", "bias"):
            parameter = module._parameters[name]
            if parameter is not None:
                parameters.append(parameter.numpy())
    for child in module._modules.values():
        assert child is not None
        _collect(child, module_types, parameters)


def _compiled_outputs(network: SharedNetwork, parameters: Any, observations: Observations) -> Any:
    """(rows, outputs) the actor's outputs, from the compiled steps."""
    mean, spread = network.scales.numpy()  # the two rows that standardise an observation
    # The network sees each user's earlier rates as finite differences, which show their trend.
    inputs = with_differences(observations, network.history_columns.numpy())
    inputs = np.minimum((inputs - mean) / spread, HIGHEST_INPUT)
    n_rows = len(inputs)
    width = len(parameters[0])  # the RT encoder's first weights are (width, features)

    # (users, features) the index of each user's features in a row of `inputs`.
    rt_columns = network.rt_columns.numpy()
    nrt_columns = network.nrt_columns.numpy()
    rt_head = parameters[_RT_HEAD]
    nrt_head = parameters[_NRT_HEAD]
    rt_workspace = _new_workspace(rt_head, rt_columns, n_rows)
    nrt_workspace = _new_workspace(nrt_head, nrt_columns, n_rows)

    # The mean and the maximum of the RT encodings, then those of the NRT encodings.
    pooled = np.empty((4 * width, n_rows), np.float32)
    _encode(parameters[_RT_ENCODER], inputs, rt_columns, rt_workspace, pooled[: 2 * width])
    _encode(parameters[_NRT_ENCODER], inputs, nrt_columns, nrt_workspace, pooled[2 * width :])

    context = np.empty((2 * width, n_rows), np.float32)
    idle_logits = np.empty((1, n_rows), np.float32)
    _fill_context(parameters[_CONTEXT_AND_IDLE], pooled, context, idle_logits)

    # These are (outputs, rows, users). A user's outputs are, in order:
    # - its scores: one for each possible age of an RT user's packet, or one for an NRT user;
    # - its power level, if the agent sets the power;
    # - its preferred back-off (a safety margin on the reported gain), if the agent picks one.
    rt_outputs = _head_outputs(rt_head, rt_workspace, context, len(rt_columns))
    nrt_outputs = _head_outputs(nrt_head, nrt_workspace, context, len(nrt_columns))

    longest_deadline = network.longest_deadline
    if longest_deadline > 1:
        n_rt = len(rt_columns)
        logits_by_user = np.full((n_rows, n_rt, longest_deadline), RULED_OUT, np.float32)
        packet_scores = rt_outputs[:longest_deadline].reshape(longest_deadline, n_rows * n_rt)
        _fill_rt_logits(observations, rt_columns, packet_scores, logits_by_user)
        rt_logits = logits_by_user.reshape(n_rows, n_rt * longest_deadline)
    else:
        # A user's single score is the logit of sending one packet. As in the torch network, this
        # action is not ruled out here, even if no packet waits.
        rt_logits = rt_outputs[0]

    nrt_logits = nrt_outputs[0]
    parts = [rt_logits, idle_logits.T, nrt_logits]
    if network.sets_power:
        # The power level is the first output after the scores.
        n_rt_scores = longest_deadline
        n_nrt_scores = 1
        rt_power_levels = rt_outputs[n_rt_scores]
        nrt_power_levels = nrt_outputs[n_nrt_scores]
        parts += [rt_power_levels, nrt_power_levels]
    if network.picks_backoffs:
        # The closer a back-off is to the user's preferred one, the higher its logit.
        preferred_backoffs = np.concatenate([rt_outputs[-1], nrt_outputs[-1]], axis=1)
        parts.append(network.backoff_logits(torch.from_numpy(preferred_backoffs)).numpy())
    return np.concatenate(parts, axis=1)


def _head_sizes(head: Any) -> tuple[int, int]:
    """Return a head's `width` and its number of outputs, given its five parameter arrays."""
    _, hidden_biases, _, _, output_biases = head
    return len(hidden_biases), len(output_biases)


def _new_workspace(head: Any, columns: Integers, n_rows: int) -> Any:
    """Allocate the (3, units, rows × users) workspace of one class of users."""
    n_users, n_features = columns.shape
    width, n_outputs = _head_sizes(head)
    n_units = max(n_features, width, n_outputs)
    return np.empty((3, n_units, n_rows * n_users), np.float32)


def _head_outputs(head: Any, workspace: Any, context: Any, n_users: int) -> Any:
    """(outputs, rows, users) the head's outputs for the users that are encoded in the workspace."""
    width, n_outputs = _head_sizes(head)
    n_rows = context.shape[1]
    context_terms = np.zeros((width, n_rows), np.float32)
    _apply_head(head, workspace, context, context_terms)
    return workspace[_OUTPUTS, :n_outputs].reshape(n_outputs, n_rows, n_users)


@numba_helper
def _add_products(weights: Any, inputs: Any, outputs: Any) -> None:
    """outputs += weights @ inputs. Both arrays may have spare units, which are ignored."""
    n_outputs, n_inputs = weights.shape
    for unit in range(n_outputs):
        for source in range(n_inputs):
            weight = weights[unit, source]
            values = inputs[source]
            sums = outputs[unit]
            for entry in range(len(sums)):
                sums[entry] += weight * values[entry]


@numba_helper
def _linear(weights: Any, biases: Any, inputs: Any, outputs: Any) -> None:
    """outputs = weights @ inputs + biases."""
    for unit in range(len(biases)):
        outputs[unit] = biases[unit]
    _add_products(weights, inputs, outputs)


@numba_helper
def _relu(values: Any) -> None:
    for unit in range(len(values)):
        for entry in range(values.shape[1]):
            values[unit, entry] = max(values[unit, entry], np.float32(0))


@numba_kernel
def _encode(encoder: Any, inputs: Any, columns: Integers, workspace: Any, pooled: Any) -> None:
    """Encode the users of one class, and pool their encodings.

        encoding = relu(W₂ relu(W₁ features + b₁) + b₂)

    Args:
        encoder: W₁, b₁, W₂ and b₂.
        inputs: (rows, size of an observation) the standardised observations.
        columns: (users, features) the index of each feature in a row of `inputs`. An index past
            the row's end stands for the value 0.
        workspace: Receives the encodings.
        pooled: (2 × width, rows) gets the means over the users, then the maxima.
    """
    first_weights, first_biases, second_weights, second_biases = encoder
    n_rows, observation_size = inputs.shape
    n_users = len(columns)
    width = len(first_biases)
    features = workspace[_FEATURES]
    hidden = workspace[_HIDDEN]
    encodings = workspace[_ENCODINGS]

    for row in range(n_rows):
        for user in range(n_users):
            for feature, column in enumerate(columns[user]):
                is_observed = column < observation_size
                features[feature, row * n_users + user] = inputs[row, column] if is_observed else 0

    _linear(first_weights, first_biases, features, hidden)
    _relu(hidden[:width])
    _linear(second_weights, second_biases, hidden, encodings)
    _relu(encodings[:width])

    for unit in range(width):
        for row in range(n_rows):
            total = np.float32(0)
            maximum = np.float32(0)  # encodings are never negative, after the ReLU
            for value in encodings[unit, row * n_users : (row + 1) * n_users]:
                total += value
                maximum = max(maximum, value)
            pooled[unit, row] = total / max(n_users, 1)
            pooled[width + unit, row] = maximum


@numba_kernel
def _fill_context(parameters: Any, pooled: Any, context: Any, idle_logits: Any) -> None:
    """Compute the (2 × width, rows) context, and the (1, rows) logit of serving no NRT user."""
    context_weights, context_biases, idle_weights, idle_biases = parameters
    _linear(context_weights, context_biases, pooled, context)
    _relu(context)
    _linear(idle_weights, idle_biases, context, idle_logits)


@numba_kernel
def _apply_head(head: Any, workspace: Any, context: Any, context_terms: Any) -> None:
    """Compute the outputs for the users of one class, as `Head.forward` does.

        outputs = Wₒ relu(Wᵤ encoding + bᵤ + Wₓ context) + bₒ

    Args:
        head: Wᵤ, bᵤ, Wₓ, Wₒ and bₒ.
        workspace: Has the encodings, and gets the outputs.
        context: (2 × width, rows).
        context_terms: (width, rows) zeros, as working space for Wₓ context.
    """
    user_weights, user_biases, context_weights, output_weights, output_biases = head
    width, n_rows = context_terms.shape
    n_users = workspace.shape[2] // n_rows
    hidden = workspace[_HIDDEN]

    _linear(user_weights, user_biases, workspace[_ENCODINGS], hidden)
    _add_products(context_weights, context, context_terms)
    for unit in range(width):
        for row in range(n_rows):
            for entry in range(row * n_users, (row + 1) * n_users):
                hidden[unit, entry] += context_terms[unit, row]
    _relu(hidden[:width])
    _linear(output_weights, output_biases, hidden, workspace[_OUTPUTS])


@numba_kernel
def _fill_rt_logits(
    observations: Observations, columns: Integers, scores: Any, logits: Any
) -> None:
    """The logit of sending k packets is the sum of the scores of the k oldest that wait.

    Args:
        observations: (rows, size of an observation).
        columns: (RT users, features) the index of each feature in an observation. A user's first
            features are flags, which say for each age whether a packet waits, the oldest first.
            An index past the observation's end stands for no packet.
        scores: (longest deadline, rows × RT users) the score of the packet of each age.
        logits: (rows, RT users, longest deadline) for k = 1, 2, …. It must start as RULED_OUT,
            the very low logit of an impossible action.
    """
    n_rows, n_users, longest_deadline = logits.shape
    observation_size = observations.shape[1]
    for row in range(n_rows):
        for user in range(n_users):
            total = np.float32(0)
            n_waiting = 0
            for age_index, column in enumerate(columns[user, :longest_deadline]):
                is_observed = column < observation_size
                is_waiting = is_observed and observations[row, column] > 0.5
                if is_waiting:
                    total += scores[age_index, row * n_users + user]
                    logits[row, user, n_waiting] = total
                    n_waiting += 1
