"""The framework that all simulated models share.

It defines the interface that a model implements (`model.py`), the base class of its parameters
(`scenario/`), and the Gymnasium environments built on them (`single.py` and `vector.py`).
"""
