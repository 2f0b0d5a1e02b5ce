"""One slot of the model in Ewaisha and Tepedelenlioğlu's paper, compiled by numba.

Start reading at `dynamics.py`. A slot has three stages: allocate airtime and power (`allocate.py`),
transmit (`link.py`), and update the queues and compute the rewards (`account.py`).

Real-time (RT) users have packets that expire, and non-real-time (NRT) users have buffers.
A virtual queue, or "debt", grows while its constraint is being missed. A "price" is a
Lagrange multiplier. The symbols are those of docs/4-reference/cell.md:

    T     the slot's duration
    L     a packet's size, in nats
    γ     a user's channel gain
    P     a user's power, up to Pmax; the mean power must be at most Pavg
    R     a user's rate, ln(1 + Pγ)
    μ     a user's airtime
    a     whether a packet arrived
    q     the share of its packets that an RT user must get
    Q     an NRT user's backlog
    Bmax  the backlog at which a buffer stops admitting packets
    Y     the virtual queue of an RT user's delivery target
    X     the virtual queue of the power budget
    c     the price of power, X/T
    ν     the price of time
    Ψ     an NRT user's worth: what serving it adds to the objective per unit of time, Q·R − c·P
"""
