"""256 subscribers of 16 addresses each, within their rates, beside a flood."""

from udp_streams import Profile, Udp


def register() -> Profile:
    return Profile(
        Udp("subscriber", port=6000, size=256, percent=60, destinations=4096),
        Udp("best-effort", port=9, size=1518, percent=140),
    )
