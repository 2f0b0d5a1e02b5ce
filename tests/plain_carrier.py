"""A carrier in plain Python, with lists of packets and blocks. It shares no code with the model."""

import math
from dataclasses import dataclass, field


@dataclass
class Packet:
    arrival: float  # in slots
    unsent: float
    missing: float
    is_expired: bool = False


@dataclass
class Block:
    pieces: list  # of packets, and their bits in it
    bits: float
    information: float = 0.0  # the bits that its transmissions have carried
    due: int = 0  # the slot in which its ACK or NACK is back

    def has_a_live_packet(self):
        return any(not packet.is_expired for packet, _ in self.pieces)


@dataclass
class User:
    deadline: float | None  # in slots; None for an NRT user
    is_full: bool
    packets: list = field(default_factory=list)
    lost: list = field(default_factory=list)  # oldest first
    feedback: list = field(default_factory=list)  # of slots, and the steps of the margin in them
    answers: list = field(default_factory=list)  # the slots in which any ACK or NACK is back
    margin: float = 0.0
    n_late: int = 0  # packets that had expired when they were first seen

    def repeat(self, slot):
        """The oldest lost block whose NACK is back, or None."""
        return next((block for block in self.lost if block.due <= slot), None)

    def is_stalled(self, slot):
        busy_processes = sum(due > slot for due in self.answers)
        return not self.repeat(slot) and busy_processes >= 16

    def can_receive(self, slot):
        return (self.repeat(slot) or self.backlog()) and not self.is_stalled(slot)

    def backlog(self):
        return math.inf if self.is_full else sum(packet.unsent for packet in self.packets)


class PlainCarrier:
    """Follows docs/4-reference/carrier.md, "A slot". Call `begin` and then `play` for each slot."""

    def __init__(self, fields, users, mean_snrs):
        self.fields = fields
        self.users = users
        self.mean_snrs = mean_snrs
        self.users_per_cell = len(users) // fields["n_cells"]
        self.slot = 0
        self.is_foreseen = fields["coordinated"] or fields["n_cells"] == 1
        # For each user, the interference that it had heard at the start of each slot so far.
        all_cells = dict.fromkeys(
            range(fields["n_cells"]), 10 ** (max(fields["power_levels_db"]) / 10)
        )
        self.heard = [[self.interference(index, all_cells)] for index in range(len(users))]

    def interference(self, index, powers):
        """The mean interference at a user, where `powers` has that of each sending cell."""
        cell = index // self.users_per_cell
        others = [other for other in powers if other != cell]
        return sum(powers[other] * self.mean_snrs[index][other] for other in others)

    def reports(self, snrs_by_slot):
        """This slot's reports, by user and sub-band."""
        period = self.fields["report_period"]
        measured = max(self.slot // period * period - self.fields["report_delay"], 0)
        if self.is_foreseen:
            return snrs_by_slot[measured]
        return [
            [snr / (1 + heard[measured]) for snr in snrs]
            for snrs, heard in zip(snrs_by_slot[measured], self.heard, strict=True)
        ]

    def efficiency(self, signal, interference):
        sinr = signal / (1 + interference) / 10 ** (self.fields["snr_gap_db"] / 10)
        highest = max(self.fields["mcs"] or [7.4063])
        return min(math.log2(1 + sinr), highest)

    def new_block(self, user, elements, efficiencies):
        """Choose a rate for these reported efficiencies, and fill a block with the oldest bits."""
        rate = sum(efficiencies) / len(efficiencies)
        if user.margin:
            rate = math.log2(1 + (2**rate - 1) / 10 ** (user.margin / 10))
        table = self.fields["mcs"]
        if table:
            allowed = [entry for entry in table if entry <= rate + 1e-12]
            rate = max(allowed, default=min(table))
        room = math.floor(elements * len(efficiencies) * rate + 1e-7)
        bits = min(room, user.backlog())

        pieces = []
        bits_left = bits
        for packet in user.packets:
            piece = min(bits_left, packet.unsent)
            if piece:
                pieces.append((packet, piece))
                packet.unsent -= piece
                bits_left -= piece
        return Block(pieces, bits)

    def begin(self, arrivals):
        """Take in the new packets, as (user, time in slots, bits), and the feedback that is due."""
        for index, arrival, bits in arrivals:
            user = self.users[index]
            if user.deadline and self.slot + 1 > arrival + user.deadline:
                user.n_late += 1
            else:
                user.packets.append(Packet(arrival, bits, bits))
        for user in self.users:
            steps = [step for due, step in user.feedback if due == self.slot]
            user.margin = min(max(user.margin + sum(steps), 0), 20)

    def feedback_slot(self):
        """For a block of this slot: the one after the first uplink slot that is late enough."""
        tdd = self.fields["tdd"]
        due = self.slot + self.fields["harq_delay"]
        while "U" in tdd and tdd[(due - 1) % len(tdd)] != "U":
            due += 1
        return due

    def play(self, action, reports, snrs, fades):
        """Returns for each user: bits received, packets served, packets missed, a lost block."""
        fields = self.fields
        letter = fields["tdd"][self.slot % len(fields["tdd"])]
        share = {"D": 1, "S": 10 / 14, "U": 0}[letter]
        elements = share * fields["n_prbs"] * 12 * 14 * 0.86 / fields["n_subbands"]
        elements *= fields["layers"]

        efficiencies = [[] for _ in self.users]
        interferences = [[] for _ in self.users]
        for subband in range(fields["n_subbands"] if share else 0):
            receivers = self.receivers(action, subband)
            powers = {cell: self.power(action, cell, subband) for cell in receivers}
            for index, on_subbands in enumerate(interferences):
                fade = 1 if self.is_foreseen else fades[index][subband]
                on_subbands.append(fade * self.interference(index, powers))
            for cell, index in receivers.items():
                interference = interferences[index][subband]
                known = interference if self.is_foreseen else 0
                reported = self.efficiency(powers[cell] * reports[index][subband], known)
                true = self.efficiency(powers[cell] * snrs[index][subband], interference)
                efficiencies[index].append((reported, true))
        for heard, on_subbands in zip(self.heard, interferences, strict=True):
            measured = sum(on_subbands) / len(on_subbands) if on_subbands else heard[-1]
            heard.append(0.8 * heard[-1] + 0.2 * measured)

        outcomes = []
        for user, pairs in zip(self.users, efficiencies, strict=True):
            received, is_lost = self.send(user, pairs, elements)
            n_served, n_missed = self.retire(user)
            outcomes.append((received, n_served, n_missed, is_lost))
        self.slot += 1
        return outcomes

    def power(self, action, cell, subband):
        levels_db = self.fields["power_levels_db"]
        n_subbands = self.fields["n_subbands"]
        level_entry = (self.fields["n_cells"] + cell) * n_subbands + subband
        level = action[level_entry] if len(levels_db) > 1 else 0
        return 10 ** (levels_db[level] / 10)

    def receivers(self, action, subband):
        """The user of each cell that sends on this sub-band, by its cell."""
        receivers = {}
        for cell in range(self.fields["n_cells"]):
            choice = action[cell * self.fields["n_subbands"] + subband]
            index = cell * self.users_per_cell + choice - 1
            if choice and self.users[index].can_receive(self.slot):
                receivers[cell] = index
        return receivers

    def send(self, user, efficiencies, elements):
        """Send one block on sub-bands with these pairs of reported and true efficiencies.

        Returns the bits that were received, and whether the block was lost.
        """
        if not efficiencies:
            return 0, False
        reported, true = zip(*efficiencies, strict=True)
        repeat = user.repeat(self.slot)
        block = repeat or self.new_block(user, elements, reported)
        block.information += elements * sum(true)
        block.due = self.feedback_slot()
        user.answers.append(block.due)
        is_lost = block.information < block.bits - 1e-6
        if not repeat:
            target = self.fields["error_target"]
            step = 0.25 if is_lost else -0.25 * target / (1 - target)
            user.feedback.append((block.due, step))
            user.lost.append(block)
        if is_lost:
            return 0, True

        user.lost = [other for other in user.lost if other is not block]
        if user.is_full:
            return block.bits, False
        received = 0
        for packet, bits in block.pieces:
            if not packet.is_expired:
                packet.missing -= bits
                received += bits
        return received, False

    def retire(self, user):
        """Remove the packets that are whole or expire, and return the numbers of each."""
        n_served = sum(not packet.missing for packet in user.packets)
        for packet in user.packets:
            has_no_next_slot = user.deadline and self.slot + 2 > packet.arrival + user.deadline
            packet.is_expired = bool(packet.missing and has_no_next_slot)
        n_missed = user.n_late + sum(packet.is_expired for packet in user.packets)
        user.n_late = 0
        user.packets = [
            packet for packet in user.packets if packet.missing and not packet.is_expired
        ]
        if not user.is_full:
            user.lost = [block for block in user.lost if block.has_a_live_packet()]
        return n_served, n_missed
