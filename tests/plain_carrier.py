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
    information: float = 0.0
    due: int = 0


@dataclass
class User:
    deadline: float | None
    is_full: bool
    packets: list = field(default_factory=list)
    lost: list = field(default_factory=list)  # oldest first
    feedback: list = field(default_factory=list)
    answers: list = field(default_factory=list)  # the slots in which any ACK or NACK is back
    margin: float = 0.0
    n_late: int = 0  # packets that had expired when they were first seen

    def repeat(self, slot):
        return next((block for block in self.lost if block.due <= slot), None)

    def is_stalled(self, slot):
        return not self.repeat(slot) and sum(due > slot for due in self.answers) >= 16

    def can_receive(self, slot):
        return (self.repeat(slot) or self.backlog()) and not self.is_stalled(slot)

    def backlog(self):
        return math.inf if self.is_full else sum(packet.unsent for packet in self.packets)


class PlainCarrier:
    def __init__(self, fields, users, mean_snrs):
        self.fields, self.users, self.mean_snrs, self.slot = fields, users, mean_snrs, 0

    def efficiency(self, snr, user, senders):
        fields, cell = self.fields, user // (len(self.users) // self.fields["n_cells"])
        interference = sum(self.mean_snrs[user][other] for other in senders if other != cell)
        sinr = snr / (1 + interference) / 10 ** (fields["snr_gap_db"] / 10)
        return min(math.log2(1 + sinr), max(fields["mcs"] or [7.4063]))

    def new_block(self, user, elements, efficiencies):
        rate, table = sum(efficiencies) / len(efficiencies), self.fields["mcs"]
        if user.margin:
            rate = math.log2(1 + (2**rate - 1) / 10 ** (user.margin / 10))
        if table:
            rate = max([each for each in table if each <= rate + 1e-12] or [min(table)])
        bits = left = min(math.floor(elements * len(efficiencies) * rate + 1e-7), user.backlog())
        pieces = []
        for packet in user.packets:
            if piece := min(left, packet.unsent):
                pieces.append((packet, piece))
                packet.unsent, left = packet.unsent - piece, left - piece
        return Block(pieces, bits)

    def begin(self, arrivals):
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

    def play(self, action, reports, snrs):
        """Returns each user's received bits, served and missed packets, and whether it
        lost a block."""
        fields, n_subbands = self.fields, self.fields["n_subbands"]
        share = {"D": 1, "S": 10 / 14, "U": 0}[fields["tdd"][self.slot % len(fields["tdd"])]]
        elements = share * fields["n_prbs"] * 12 * 14 * 0.86 / n_subbands
        in_a_cell, given = len(self.users) // fields["n_cells"], [[] for _ in self.users]
        for subband in range(n_subbands if share else 0):
            chosen = {
                cell: cell * in_a_cell + number - 1
                for cell in range(fields["n_cells"])
                if (number := action[cell * n_subbands + subband])
            }
            chosen = {c: k for c, k in chosen.items() if self.users[k].can_receive(self.slot)}
            for index in chosen.values():
                pair = (
                    self.efficiency(each[index][subband], index, chosen) for each in (reports, snrs)
                )
                given[index].append(tuple(pair))
        answers = [
            self.serve(user, own, elements) for user, own in zip(self.users, given, strict=True)
        ]
        self.slot += 1
        return answers

    def serve(self, user, subbands, elements):
        received, is_lost, due = 0, False, self.feedback_slot()
        if subbands:
            user.answers.append(due)
            repeat = user.repeat(self.slot)
            block = repeat or self.new_block(user, elements, [each for each, _ in subbands])
            block.information += elements * sum(each for _, each in subbands)
            is_lost, block.due = block.information < block.bits - 1e-6, due
            if not repeat:
                target = self.fields["error_target"]
                user.feedback.append((due, 0.25 if is_lost else -0.25 * target / (1 - target)))
                user.lost.append(block)
            if not is_lost:
                user.lost = [each for each in user.lost if each is not block]
                alive = [(packet, bits) for packet, bits in block.pieces if not packet.is_expired]
                for packet, bits in alive:
                    packet.missing -= bits
                received = block.bits if user.is_full else sum(bits for _, bits in alive)
        served = [packet for packet in user.packets if not packet.missing]
        for packet in user.packets:
            has_no_next_slot = user.deadline and self.slot + 2 > packet.arrival + user.deadline
            packet.is_expired = bool(packet.missing and has_no_next_slot)
        missed = user.n_late + sum(packet.is_expired for packet in user.packets)
        user.n_late = 0
        user.packets = [each for each in user.packets if each.missing and not each.is_expired]
        user.lost = [
            b for b in user.lost if user.is_full or not all(p.is_expired for p, _ in b.pieces)
        ]
        return received, len(served), missed, is_lost
