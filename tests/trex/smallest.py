"""64-byte frames at twice the port's rate."""

from udp_streams import Profile, Udp


def register() -> Profile:
    return Profile(
        Udp("steady", port=6000, size=64, percent=19),
        Udp("greedy", port=6001, size=64, percent=81),
        Udp("best-effort", port=9, size=64, percent=100),
    )
