"""Simple IMIX at twice the port's rate."""

from udp_streams import PREAMBLE_AND_GAP, Profile, Udp

FRAMES_BY_SIZE = {64: 7, 594: 4, 1518: 1}


def imix(flow: str, port: int, percent: float) -> list[Udp]:
    weights = {size: count * (size + PREAMBLE_AND_GAP) for size, count in FRAMES_BY_SIZE.items()}
    total = sum(weights.values())
    return [Udp(f"{flow}/{size}", port, size, percent * weights[size] / total) for size in weights]


def register() -> Profile:
    return Profile(
        *imix("steady", 6000, 19), *imix("greedy", 6001, 81), *imix("best-effort", 9, 100)
    )
