"""One slot of the paper's model, compiled by numba. Start reading at `dynamics.py`.

A slot has three stages: allocate (`allocate.py`), transmit (`link.py`) and account (`account.py`).
Real-time (RT) users have packets that expire, and non-real-time (NRT) users have buffers.
The symbols are those of docs/4-reference/cell.md:

    T     the slot's duration             L     a packet's size, in nats
    γ     a user's channel gain           P     its power, up to Pmax, with a mean of at most Pavg
    R     its rate, ln(1 + Pγ)            μ     its airtime
    a     whether a packet arrived        q     the share of its packets that an RT user must get
    Q     an NRT user's backlog           Bmax  the backlog at which admission stops
    Y     an RT user's virtual queue      X     the power's virtual queue; Y and X are the "debts"
    c     the price of power, X/T         ν     the price of time
    Ψ     an NRT user's worth: what serving it adds to the objective per unit of time, Q·R − c·P
"""
