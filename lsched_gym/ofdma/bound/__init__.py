"""An upper bound on the throughput of any scheduler in the OFDMA model (a "carrier").

The entry point is `solution.solve`. See docs/5-background/bounds.md, "The carrier".
"""
