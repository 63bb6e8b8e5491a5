"""A timed voice stream beside a greedy flow and a flood of full frames."""

from udp_streams import Profile, Udp


def register() -> Profile:
    return Profile(
        Udp("voice", port=5004, size=218, percent=0.9, timed=True),
        Udp("greedy", port=6001, size=1518, percent=99),
        Udp("best-effort", port=9, size=1518, percent=100),
    )
