"""The secret that locks a centre, split by SLIP-39 into sheets of words."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from shamir_mnemonic import MnemonicError, Share, combine_mnemonics, generate_mnemonics
from shamir_mnemonic.wordlist import WORDLIST

from ndnapp.base.errors import InputError
from ndnapp.base.spelling import folded
from ndnapp.base.storage import write_atomically
from ndnapp.exchange.text import read_text

__all__ = ["SECRET_BYTES", "Share", "Split", "combine", "parse_share", "read_share", "write_shares"]

SECRET_BYTES = 16  # As strong as the curves that it guards, and 20 words to type.
MOST_SHARES = 16
_WORDS, _COLUMNS = 20, 4
_BY_START = {word[:4]: word for word in WORDLIST}  # Four letters tell the words apart.
_SHEET = """\
# Share {number} of {shares} for the key generation centre {deployment} (ndnapp, SLIP-39)
#
# Any {needed} of them open the centre, and with it every call.
# Print this sheet, or keep it on a stick of its own.
# Keep it apart from the centre and from the other shares.
# To use it, give this file to --share, or type its words when asked.

{words}
"""


@dataclass(frozen=True)
class Split:
    shares: int
    needed: int
    out: Path

    def __post_init__(self) -> None:
        if not min(2, self.shares) <= self.needed <= self.shares or not 1 <= self.shares <= MOST_SHARES:
            raise InputError(
                f"there can be up to {MOST_SHARES} shares, of which from 2 to all are needed, or else just one"
            )
        if taken := next((each for each in self.paths if each.exists()), None):
            raise InputError(f"{taken} is there already, and may still open a centre; name another folder")

    @property
    def paths(self) -> list[Path]:
        return [self.out / f"share-{number}.txt" for number in range(1, self.shares + 1)]


def write_shares(secret: bytes, split: Split, deployment: str) -> list[Share]:
    """Gives them as they read back from the disk."""
    (mnemonics,) = generate_mnemonics(1, [(split.needed, split.shares)], secret)
    for number, (path, mnemonic) in enumerate(zip(split.paths, mnemonics, strict=True), 1):
        cells = [f"{place:>2} {word:<10}" for place, word in enumerate(mnemonic.split(), 1)]
        rows = ("  ".join(cells[at : at + _COLUMNS]).rstrip() for at in range(0, len(cells), _COLUMNS))
        sheet = _SHEET.format(number=number, deployment=deployment, words="\n".join(rows), **vars(split))
        write_atomically(path, sheet.encode())
    return list(map(read_share, split.paths))


def parse_share(text: str, source: str) -> Share:
    """Numbers, letter case and lines that start with # do not matter. No error repeats a word."""
    typed = re.findall(r"[^\W\d_]+", folded(re.sub(r"#[^\r\n]*", "", text)))
    if len(typed) != _WORDS:
        raise InputError(f"{source} is no share: it has {len(typed)} words, and a share has {_WORDS}")
    for place, word in enumerate(typed, 1):
        if word[:4] not in _BY_START:
            raise InputError(f"word {place} of {source} is misspelt; compare it with the sheet")
    try:
        return Share.from_mnemonic(" ".join(_BY_START[each[:4]] for each in typed))
    except MnemonicError:
        raise InputError(
            f"{source} has a wrong word, or two out of order; compare it with the sheet"
        ) from None


def read_share(path: Path) -> Share:
    return parse_share(read_text(path, "the share", 100_000), str(path))


def combine(shares: Iterable[Share], needed: int) -> bytes:
    different = list({each.index: each for each in shares}.values())
    if len(different) < needed:
        raise InputError(
            f"the centre is locked: it needs {needed} different shares, and has {len(different)}; "
            "give each with --share FILE"
        )
    try:
        return combine_mnemonics(each.mnemonic() for each in different[:needed])
    except MnemonicError:
        raise InputError("those shares do not belong together; use ones that were made at one time") from None
