"""The Gymnasium environments of the paper's model, and its implementation of `core.model.Model`."""
