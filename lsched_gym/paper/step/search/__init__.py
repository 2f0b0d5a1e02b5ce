"""The best choice in a slot at given prices, for Lambert-Strict and for the optimum.

`decision.py` is the way in for the paper's model. `options.py`, `mean_demand.py` and `keeping.py`
extend it to links and deadlines, and `rules.py` has the textbook schedulers.
"""
