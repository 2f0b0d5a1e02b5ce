"""Reading trace files into tables of readings. Replaying them is left to `channels/trace.py`.

A reading is one measured value, such as a user's SNR in one slot. A trace is read in these steps,
which `loading.py` runs:

1. `request.py` validates the arguments of `Trace`, and collects them in a `Request`.
2. `formats.py` opens a file as a `Sheet`: a table whose columns have not been interpreted yet.
3. `layouts.py` finds each user's series of readings in the sheet.
4. `checks.py` and `outliers.py` refuse readings that are probably a mistake.
5. `gaps.py` fills in the missing readings.

`packets.py` reads a trace of packets, and shares the first two steps. `spelling.py` writes the
arguments that error messages suggest.
"""
