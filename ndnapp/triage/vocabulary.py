"""Categories and stages, and the ways that people write them."""

import re
from contextlib import suppress

from ndnapp.base.errors import InputError
from ndnapp.base.spelling import Vocabulary, folded

# Tags store positions in these two, so they may only grow at the end.
CATEGORIES = ("red", "yellow", "green", "grey", "black")  # The most urgent first, as SALT orders them.
STAGES = ("found", "in_care", "at_post", "evacuated", "at_hospital")
CLINICIANS = ("doctor", "nurse", "paramedic")
BEARERS = ("stretcher", "volunteer")  # They carry and guide, and their visit is no treatment.
_RANK = "p{0} t{0} priority{0} prio{0} category{0} cat{0} 優先度{0} 優先順位{0} 第{0}順位 区分{0} "
_NUMERAL = "{0} priority{0} category{0} cat{0} 区分{0} カテゴリー{0} カテゴリ{0} "


def _ranked(digit: int, word: str) -> str:
    """The fourth rank has no word here: it is grey in some services and black in others."""
    return _RANK.format(digit) + _NUMERAL.format("i" * digit) + f"priority{word} "


_CATEGORY_WORDS = {
    "red": _ranked(1, "one")
    + "immediate critical 赤 赤色 あか アカ レッド 赤タグ 最優先 最優先治療群 重症 重症群 緊急治療群",
    "yellow": _ranked(2, "two")
    + "delayed urgent 黄 黄色 きいろ キイロ イエロー 黄タグ 待機的治療群 待機治療群 非緊急治療群 "
    + "準緊急 準緊急治療群 中等症 中等症群",
    "green": _ranked(3, "three")
    + "minor minimal walking walkingwounded ambulatory nonurgent "
    + "緑 緑色 みどり ミドリ グリーン 緑タグ 保留群 軽症 軽症群 軽傷 軽処置群",
    "grey": "gray expectant 灰 灰色 グレー",
    "black": "deceased dead morgue blackexpectant expectantblack "  # START calls black "expectant" too.
    "黒 黒色 くろ クロ ブラック 黒タグ 死亡 死亡群 無呼吸群 不処置群 区分0",
}
_STAGE_WORDS = {
    "found": "発見",
    "in_care": "care 処置中",
    "at_post": "post atapost 救護所",
    "evacuated": "搬送中",
    "at_hospital": "hospital atahospital 病院",
}
_CATEGORIES = Vocabulary("category", _CATEGORY_WORDS, idle="tag tagged タグ")
_STAGES = Vocabulary("stage", _STAGE_WORDS)
_LONE_DIGIT = re.compile(r"(?<![\w.])\d(?![\w.])")


def read_category(text: str) -> str:
    # A digit means nothing alone, but may stand beside a word that it agrees with: "1 - Red".
    if not _CATEGORIES.meanings(text) and _CATEGORIES.meanings(_LONE_DIGIT.sub("", folded(text))):
        with suppress(InputError):
            return _CATEGORIES.read(_LONE_DIGIT.sub(r"区分\g<0>", folded(text)))
    return _CATEGORIES.read(text)


def read_stage(text: str) -> str:
    return _STAGES.read(text)
