"""Ready texts, in each language of the caller's page."""

import tomllib
from pathlib import Path
from typing import Literal, TypeAlias, TypedDict

Severity: TypeAlias = Literal["Extreme", "Severe", "Moderate", "Minor", "Unknown"]
LANGUAGES = {
    "en": "English",
    "ja": "日本語",
    "ja-x-easy": "やさしい日本語",
    "zh-Hans": "简体中文",
    "zh-Hant": "繁體中文",
    "ko": "한국어",
    "vi": "Tiếng Việt",
    "pt": "Português",
    "es": "Español",
}


class Wording(TypedDict):
    language: str
    event: str
    instruction: str


class ReadyText(TypedDict):
    severity: Severity
    all_clear: bool
    wordings: list[Wording]


READY: dict[str, ReadyText] = {
    name: {
        "severity": text["severity"],
        "all_clear": text.get("all_clear", False),
        "wordings": [
            {"language": tag, "event": text[tag][0], "instruction": text[tag][1]} for tag in LANGUAGES
        ],
    }
    for name, text in tomllib.loads(Path(__file__).with_suffix(".toml").read_text("utf-8")).items()
}
