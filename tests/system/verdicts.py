"""Decides whether a flow got what its operator was told.

It knows when each packet entered and left, and what was said and when. Times are in nanoseconds,
rates in bit/s, and sizes in bytes with the port's overhead.
"""

from bisect import bisect_left
from collections import Counter
from dataclasses import dataclass, field, replace
from itertools import islice

FINE = 8_000_000_000
"""A byte, in the units of a rate times a time."""


@dataclass(frozen=True)
class Terms:
    rate: int
    burst: int
    bound: int | None


@dataclass(slots=True)
class Packet:
    size: int
    entered: int = 0
    left: int | None = None


@dataclass
class Record:
    """One flow, from the request that admits it to the one that removes it."""

    terms: list[tuple[int, Terms]] = field(default_factory=list)
    packets: list[Packet] = field(default_factory=list)

    def told(self, asked: int, answered: int, new: Terms) -> None:
        """Between a request and its answer, only what the old and new terms both promise holds."""
        old = self.terms[-1][1] if self.terms else replace(new, bound=None)
        bound = old.bound and new.bound and max(old.bound, new.bound)
        meanwhile = Terms(min(old.rate, new.rate), min(old.burst, new.burst), bound)
        self.terms += [(asked, meanwhile), (answered, new)]

    def verdict(self, slowest_frame: int) -> Counter[str]:
        """Counts the packets that kept to the flow's terms while it had a bound, and its misses.

        `slowest_frame` is the time of a full frame at the lowest rate on the port.
        """
        counts: Counter[str] = Counter()
        period = used = at = last_left = 0
        for packet in self.packets:
            while period + 1 < len(self.terms) and self.terms[period + 1][0] <= packet.entered:
                (_, old), (start, new) = self.terms[period : period + 2]
                used, at, period = max(0, used - old.rate * (start - at)), start, period + 1
                # What still waits when the rate changes is part of the burst at the new rate.
                if new.rate != old.rate:
                    used = max(used, FINE * self.waiting_at(start))
            terms = self.terms[period][1]
            used, at = used - terms.rate * (packet.entered - at), packet.entered
            # Once its queue has emptied, a flow owes little for the spare capacity it has used: a
            # burst, and the time by which it can have got ahead of the slowest flow.
            if at >= last_left:
                earned = terms.rate * (at - last_left - slowest_frame)
                used = min(used, FINE * terms.burst - earned)
            used = max(0, used) + FINE * packet.size
            last_left = max(last_left, packet.left or 0)
            if used <= FINE * terms.burst and (due := self.deadline(packet, period)):
                counts["judged"] += 1
                counts["lost"] += packet.left is None
                counts["late"] += packet.left is not None and packet.left > due
        return counts

    def deadline(self, packet: Packet, period: int) -> int | None:
        """A packet is held to the longest bound that is stated while it waits.

        It has none if more than a burst waits when its flow's rate is lowered.
        """
        old = self.terms[period][1]
        if old.bound is None:
            return None
        due = packet.entered + old.bound
        for start, new in islice(self.terms, period + 1, None):
            if start > (packet.left or due):
                break
            if new.bound is None or (new.rate < old.rate and self.waiting_at(start) > old.burst):
                return None
            if start <= due:
                due = max(due, packet.entered + new.bound)
            old = new
        return due

    def waiting_at(self, time: int) -> int:
        came = bisect_left(self.packets, time, key=lambda packet: packet.entered)
        return sum(packet.size for packet in self.packets[:came] if (packet.left or 0) > time)
