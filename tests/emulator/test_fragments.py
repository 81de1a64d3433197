import random

import pytest

from ndnapp.base.errors import DecodeError
from ndnapp.emulator.fragments import Fragments
from ndnapp.net import tlv
from ndnapp.net.packets import Frame, parse_frame
from tests.support import mutations


@pytest.mark.parametrize("seed", range(30))
def test_interleaved_packets_are_joined_whole_in_any_order(seed):
    rng, sender, receiver = random.Random(seed), Fragments(), Fragments()
    frames = [
        Frame(
            tlv.element(tlv.INTEREST, rng.randbytes(rng.randrange(8700))),
            rng.choice([None, 150]),
            pit_token=rng.choice([None, b"ab"]),
        )
        for _ in range(5)
    ]
    pieces = [piece for each in frames for piece in sender.cut(each.encode(), 1400)]
    rng.shuffle(pieces)
    assert max(map(len, pieces)) <= 1400
    assert {parse_frame(each) for each in map(receiver.join, pieces) if each} == set(frames)


def test_damaged_fragments_raise_only_the_decoding_error_and_fill_no_memory():
    receiver, refused = Fragments(), 0
    for each in mutations(Fragments().cut(tlv.element(tlv.DATA, bytes(300)), 100)[1], random.Random(1), 3000):
        try:
            receiver.join(each)
        except DecodeError:
            refused += 1
    assert refused and len(receiver._partial) <= 33
