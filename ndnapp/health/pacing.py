"""How often a site may report."""

from ndnapp.health.register import Register
from ndnapp.net.radio.settings import RadioSettings, is_radio

GAP_SECONDS = 45  # Three missed reports are then noticed within three minutes.
_SHARE_OF_CHANNEL, _SHARE_OF_ALLOWANCE = 0.0005, 0.01  # For all sites together, and for one station.
_FRAMES, _BYTES_A_FRAME = 6, 75  # A report, with its offer and acknowledgements.
_UNKNOWN_RADIO = "kiss+tcp://modem:1?bps=1200&lead=400"


def report_gap(register: Register, radio_hops: int) -> int:
    """Behind a radio it follows the town's slowest. News goes sooner, and a lost link is told by its nearer end."""
    if not radio_hops:
        return GAP_SECONDS
    uris = [uri for each in register.sites for uri in each.links if is_radio(uri)] or [_UNKNOWN_RADIO]
    sharing = max(len(register.sites) - 1, 1)

    def gap(radio: RadioSettings) -> float:
        air = _FRAMES * (radio.airtime(_BYTES_A_FRAME) + radio.lead)
        return max(
            air * sharing * radio_hops / _SHARE_OF_CHANNEL, air / (_SHARE_OF_ALLOWANCE * radio.duty / 100)
        )

    return max(GAP_SECONDS, *(round(gap(RadioSettings.parse(each))) for each in uris))
