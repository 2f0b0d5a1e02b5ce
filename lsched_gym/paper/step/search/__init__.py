"""The search for the best action in one slot, given the prices of packets and power.

It is used by Lambert-Strict (the paper's scheduler) and to compute the optimal throughput. Start
with `decision.py`. `options.py`, `mean_demand.py` and `keeping.py` extend the search to lossy links
and to packets that can wait, and `rules.py` has the steps of the textbook schedulers.
"""
