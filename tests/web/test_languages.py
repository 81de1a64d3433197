"""The caller's languages, and the phrases that each side reads in its own."""

import re

import pytest
from playwright.async_api import expect

from ndnapp.call.office.dispatch import HELP_IS_COMING
from ndnapp.web.server import PAGES
from tests.web.browsing import browsing, is_sound, press, shows

FURTHER = {"ja-x-easy", "zh-Hans", "zh-Hant", "ko", "vi", "pt", "es"}
HERE = 34.49, 135.31
# These are on the wire. Add to them, and never change one.
CODES = {
    "I don't know": "わかりません",
    "Not breathing": "息をしていません",
    "We are outside and safe": "外に出て無事です",
    "Yes": "はい",
    "No": "いいえ",
    "I cannot speak": "話せません",
    "I cannot speak or hear": "話すこと・聞くことができません",
    "Someone is trapped": "閉じ込められた人がいます",
    "I no longer need help": "もう助けは必要ありません",
    "Help is on its way to you.": "救助がそちらに向かっています。",
    "Is the person awake?": "その人は意識がありますか？",
    "Awake": "意識があります",
    "Not awake": "意識がありません",
    "Is the person breathing?": "その人は息をしていますか？",
    "Breathing": "息をしています",
    "How many people need help?": "助けが必要な人は何人ですか？",
    "One person": "1人です",
    "Two people": "2人です",
    "Three to five people": "3〜5人です",
    "More than five people": "6人以上です",
    "Which floor are you on?": "何階にいますか？",
    "Below the street": "地下にいます",
    "At street level": "1階（地上の高さ）にいます",
    "One floor above the street": "2階にいます",
    "Two floors above the street": "3階にいます",
    "Three or more floors above the street": "4階以上にいます",
    "Leave the building now, if you can.": "できれば、今すぐ建物の外に出てください。",
    "We cannot get out": "外に出られません",
}
LEADS = {"Place as typed:", "Continued:", "Medical note:", "Medical note, continued:"}
# In modules that the caller's page loads, but never on it.
ONLY_FOR_STAFF = {
    "Sign out",
    "Not sent yet: {count}. Signing out will discard them.",
    "Discard and sign out",
    "Your role may not use this page.",
    "Voice note",
    "Stop and send",
    "That exercise is not known here.",
    "What is real cannot go together with an exercise. Take them apart.",
}
REFUSING = "base/*.py", "call/caller/*.py", "call/conversation/*.py", "web/caller.py", "web/sealed_calls.py"
OTHER_REFUSALS = {"storage_failed", "not_here_yet", "bad_place", "no_call", "call_finished"}
NO_STORAGE = """Object.defineProperty(window, "localStorage", {
    configurable: true, get() { throw new DOMException("refused", "SecurityError"); } })"""
ALL_WORDS = """() => [document.title, document.body.innerText, ...[...document.querySelectorAll("body *")]
    .flatMap((each) => ["title", "aria-label", "placeholder", "alt"].map((name) => each.getAttribute(name) ?? ""))]"""


def marked(source, by="t|phrase"):
    return re.findall(rf'\b(?:{by})\(\s*"([^"]+)"', source)


def entries(source, indent, value):
    found = re.findall(rf'(?m)^{indent}(?:"(.+?)"|(\w+)):\s+{value}', source)
    return {quoted or bare: each for quoted, bare, each in found}


def japanese():
    return entries((PAGES / "common/japanese.js").read_text(), "  ", '"(.+)",$')


def sentences():
    blocks = entries((PAGES / "caller/languages.js").read_text(), "  ", r"\{\n((?:    .*\n)+)")
    return {english: entries(block, "    ", '"(.+)",$') for english, block in blocks.items()}


def callers_words():
    """Of every module that the page loads, without the refusals that only staff can meet."""
    sources, waiting = {}, [PAGES / "caller/caller.js"]
    while waiting:
        if (path := waiting.pop().resolve()) not in sources and path.parent.name != "vendor":
            sources[path] = path.read_text()
            waiting += [path.parent / each for each in re.findall(r'"(\.\.?/[\w/]+\.js)"', sources[path])]
    python = "".join(path.read_text() for each in REFUSING for path in PAGES.parent.parent.glob(each))
    codes = {*re.findall(r'\bcode ?= ?"(\w+)"', python), *OTHER_REFUSALS}
    errors = (PAGES / "common/errors.js").resolve()
    sources[errors] = re.sub(r"(?m)^  ([a-z_]+):\s+t\(", lambda at: at[0] * (at[1] in codes), sources[errors])
    return {each for source in sources.values() for each in marked(source)} - ONLY_FOR_STAFF


def test_every_word_of_the_caller_s_page_has_every_language_and_its_placeholders():
    words, table, shared = callers_words(), sentences(), japanese()
    assert len(words) > 150
    assert words == set(table)
    for english, further in table.items():
        every = {"ja": shared.get(english), **further}
        assert {tag for tag, text in every.items() if text} == {"ja", *FURTHER}, english
        for text in every.values():
            assert sorted(re.findall(r"\{\w*\}", text)) == sorted(re.findall(r"\{\w+\}", english)), text


def test_the_codes_of_phrases_never_change_and_no_two_phrases_share_a_sentence():
    phrases, shared, table = (
        marked((PAGES / "common/phrases.js").read_text(), "phrase"),
        japanese(),
        sentences(),
    )
    assert sorted(phrases) == sorted([*CODES, *LEADS])
    assert {each: shared[each] for each in CODES} == CODES
    assert len({*CODES, *CODES.values()}) == 2 * len(CODES)
    for tag in FURTHER:
        assert len({table[each][tag] for each in CODES}) == len(CODES), tag
    assert HELP_IS_COMING in {f"{english} {other}" for english, other in CODES.items()}


@pytest.mark.slow
async def test_a_korean_phone_and_a_japanese_dispatcher_ask_and_answer_with_single_taps():
    korean = {english: each["ko"] for english, each in sentences().items()}
    async with browsing() as web:
        desk = await web.open("Misaki", locale="ja", viewport={"width": 1366, "height": 768})
        phone = await web.open("caller", at=HERE, locale="ko-KR")
        await shows(phone, "34.49000°N")
        await phone.get_by_text(korean["Set the location yourself"]).click()
        await phone.get_by_label(korean["Type coordinates, paste a map link, or tap the map"]).fill("역 뒤")
        await press(phone, korean["Send emergency call"])
        await desk.locator(".queue button").click()
        await shows(desk, "入力された場所： 역 뒤")
        await shows(phone, "입력한 장소: 역 뒤")
        await desk.keyboard.press("t")
        for question, answer in (
            ("Is the person breathing?", "Not breathing"),
            ("Which floor are you on?", "One floor above the street"),
        ):
            await desk.get_by_role("button", name=CODES[question]).dblclick()
            asked = phone.locator(".thread li", has_text=korean[question])
            await asked.get_by_role("button", name=korean[answer], exact=True).click()
            await expect(desk.locator(".thread li:not(.mine)").last).to_contain_text(CODES[answer])
            await expect(phone.locator(".thread li.mine").last).to_contain_text(korean[answer])
            await expect(desk.locator(".thread li.mine", has_text=CODES[question])).to_have_count(1)
        for control in await desk.locator(".talk :is(button, input):visible").all():
            await expect(control).to_be_in_viewport(ratio=1)
        await desk.locator(".talk").get_by_label("メッセージ").fill(HELP_IS_COMING)
        await desk.keyboard.press("Enter")
        await shows(phone, korean["Help is on its way to you."])
        await is_sound(phone)
        await is_sound(desk)


@pytest.mark.slow
async def test_the_phone_s_language_is_chosen_and_the_requests_are_the_same_for_each():
    locales = {"fr": "en", "ja-JP": "ja", "zh-CN": "zh-Hans", "zh-HK": "zh-Hant", "ko": "ko", "vi": "vi"}
    locales |= {"pt-BR": "pt", "es-419": "es", "ja": "ja-x-easy"}
    heading = {"en": "What do you need?", "ja": japanese()["What do you need?"]}
    heading |= sentences()["What do you need?"]
    async with browsing() as web:
        asked = {}
        for locale, tag in locales.items():
            script = """localStorage.language = '"ja-x-easy"'""" if tag == "ja-x-easy" else None
            options = {"locale": locale, "script": script, "service_workers": "block"}
            phone = await web.open("caller", at=HERE, **options)
            await shows(phone, "34.49000°N")
            await phone.wait_for_load_state("networkidle")
            asked[tag] = requests = set()
            phone.on("request", lambda each, to=requests: to.add((each.url, each.post_data)))
            await phone.reload(wait_until="networkidle")
            await shows(phone, heading[tag])
            await expect(phone.locator("html")).to_have_attribute("lang", tag.removesuffix("-x-easy"))
            assert await phone.evaluate("document.documentElement.scrollWidth <= innerWidth"), tag
            await phone.context.close()
        assert any(url.endswith("/languages.js") for url, _ in asked["en"])
        assert {tag: each ^ asked["en"] for tag, each in asked.items() if each != asked["en"]} == {}


@pytest.mark.slow
@pytest.mark.parametrize("script", [None, NO_STORAGE], ids=["with storage", "without"])
async def test_switching_keeps_what_was_typed_and_the_call(script):
    async with browsing() as web:
        phone = await web.open("caller", at=HERE, script=script, service_workers="block")
        await phone.get_by_label("What has happened?").fill("smoke upstairs")
        await phone.get_by_label("Language").select_option(label="Español")
        await expect(phone.get_by_label("¿Qué ha pasado?")).to_have_value("smoke upstairs")
        await shows(phone, "traducida por un modelo")
        await shows(phone, "34.49000°N")
        await press(phone, "Enviar llamada de emergencia")
        await shows(phone, "La central Misaki recibió su llamada.")
        await phone.get_by_label("Mensaje").fill("half a")
        await phone.get_by_label("Idioma").select_option(label="Português")
        await shows(phone, "A central Misaki recebeu seu pedido.")
        await expect(phone.get_by_label("Mensagem")).to_have_value("half a")
        await phone.context.set_offline(True)
        await phone.get_by_label("Idioma").select_option(label="English")
        await shows(phone, "não é possível mudar o idioma agora")
        assert len(web.showcase.bed.stores["Misaki"].calls()) == 1


@pytest.mark.slow
async def test_a_staff_page_passes_over_a_language_that_it_lacks():
    async with browsing() as web:
        desk = await web.open("Misaki", locale="ko", script="""localStorage.language ??= '"vi"'""")
        await shows(desk, "0 open, 0 waiting")
        await expect(desk.locator("html")).to_have_attribute("lang", "en")
        await press(desk, "日本語")
        await shows(desk, japanese()["Sign out"])


@pytest.mark.slow
async def test_a_warning_falls_back_to_a_near_language_and_then_to_english():
    async def with_a_warning(route):
        offer = await (await route.fetch()).json()
        texts = {"headline": "", "description": "", "instruction": "", "where": "", "area": None}
        blocks = [
            {**texts, "language": tag, "event": f"in {tag}"} for tag in ("de", "zh-CN", "en-GB", "ja-JP")
        ]
        facts = {"office": "Misaki", "sent": offer["now"], "expires": offer["now"] + 600}
        await route.fulfill(json={**offer, "warnings": [{**blocks[0], **facts, "translations": blocks}]})

    async with browsing() as web:
        phone = await web.open("caller", at=HERE, service_workers="block")
        await phone.route("**/api/deployment", with_a_warning)
        for tag, shown in (("ko", "en-GB"), ("ja-x-easy", "ja-JP"), ("zh-Hant", "zh-CN")):
            await phone.locator(".bar select").select_option(tag)
            await shows(phone, sentences()["Warning"][tag] + f": in {shown}")


@pytest.mark.slow
async def test_no_english_is_left_on_the_japanese_page_with_its_editor_open():
    async def english_on(page):
        words = re.findall(r"[A-Za-z]{3,}", " ".join(await page.evaluate(ALL_WORDS)))
        return set(words) - {"Enter", "Misaki", "English", "Portugu", "Espa"}  # Names.

    words = japanese()
    async with browsing() as web:
        phone = await web.open("caller", at=HERE, locale="ja")
        await shows(phone, "34.49000°N")
        for each in ("Set the location yourself", "About you, and a medical note"):
            await phone.get_by_text(words[each]).click()
        await expect(phone.locator(".leaflet-control-zoom-in")).to_be_visible()
        await phone.get_by_label(words["Medical note. Kept on this phone, and sent with each call"]).fill(
            "喘息"
        )
        assert await english_on(phone) == set()
        await press(phone, words["Send emergency call"])
        await shows(phone, "Misakiの本部に通報が届きました。")
        await shows(phone, "喘息")
        assert await english_on(phone) == set()
