"""Which encoding a text file is in."""

import codecs
import re
import unicodedata
from pathlib import Path

from charset_normalizer import from_bytes

from pvstream.errors import InputError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_NOT_TEXT = {
    b"PK\x03\x04": "a zip archive or a workbook",
    b"\x1f\x8b": "a gzip archive",
    b"%PDF": "a PDF",
    b"\xd0\xcf\x11\xe0": "a workbook",
}
# The letters beyond ASCII of the languages that each Latin code page serves, the likeliest page first.
_ALPHABETS = {
    "cp1252": ["äöüßé", "àâæçéèêëîïôœùûü", "áéíñóúü", "áâãàçéêíóôõú", "àèéìòù", "åäöæøé", "àçèéíïòóúü"],
    "cp1250": ["ąćęłńóśźż", "áäčďéěíĺľňóôřšťúůýž", "áéíóöőúüű", "ăâîşţ", "čćđšž"],
    "cp1254": ["çğıİöşüâ"],
    "cp1257": ["ąčęėįšųūž", "āčēģīķļņšūž"],
    "cp850": ["äöüßé", "àâçéèêëîïôùûü", "áéíñóúü"],
    "mac_roman": ["äöüßé", "àâçéèêëîïôùûü", "áéíñóúü"],
}
_SIGNS = r"[°º²µ€±×·§©®™–—‘’“”„«»…\xa0]|(?<=m)³|(?<!\w)[£Øø](?![^\W\d])"
# What a word beyond ASCII looks like in the bytes of each other page: one case after a capital, or everyday characters.
_WORDS = {
    "cp1251": rb"[\xa8\xaa\xaf\xb2\xc0-\xdf]?[\xb3\xb8\xba\xbf\xe0-\xff]+|[\xc0-\xdf]+|\xea\xc2\xf2.?|\xb0.?|\xb9",
    "cp1253": rb"[\xa2\xb8-\xd9]?[\xdc-\xfe]+|[\xc1-\xd9]+|\xb0",
    "gb18030": rb"([\xa1-\xa3\xb0-\xd7][\xa1-\xfe])+",
    "cp949": rb"([\xa1-\xa3\xb0-\xc8][\xa1-\xfe])+",
    "cp932": rb"([\x81-\x98][\x40-\xfc])+",
    "cp950": rb"([\xa1-\xc6][\x40-\x7e\xa1-\xfe])+",
}
_BLOCK, _SAMPLE = 1 << 22, 20_000


def _foreign_bytes(path: Path) -> bytes | None:
    """The words beyond ASCII in the first block that is not UTF-8, or None if all of the file is."""
    decoder = codecs.getincrementaldecoder("utf-8")()
    with path.open("rb") as file:
        while block := file.read(_BLOCK):
            try:
                decoder.decode(block)
            except UnicodeDecodeError:
                cells = dict.fromkeys(re.split(rb'[,;\t\r\n"]+', block))
                sample = b"\n".join(cell for cell in cells if not cell.isascii())
                cut = sample.find(b"\n", _SAMPLE)  # between cells, as a character may take several bytes
                return sample if cut < 0 else sample[:cut]
    return None


def _spells_a_language(text: str, alphabets: list[str]) -> bool:
    text = re.sub(_SIGNS, " ", text)
    if re.search(r"[^\x00-\x7f]{4}|(?<![^\W\d])[^\x00-\x7f]{2,}(?![^\W\d])", text):
        return False  # another script, read as Latin letters
    letters = {letter for letter in text if not letter.isascii()}
    if any(letter.isupper() and re.search(f"[a-z]{letter}", text) for letter in letters):
        return False
    return any(letters <= set(alphabet + alphabet.upper()) for alphabet in alphabets)


def _has_words_of(sample: bytes, page: str) -> bool:
    words = re.findall(r"[^\x00-\x7f]+", sample.decode(page, "replace"))
    sound = sum(bool(re.fullmatch(_WORDS[page], word.encode(page, "replace"))) for word in words)
    return "\ufffd" not in "".join(words) and sound >= 0.8 * len(words)


def _code_page(sample: bytes) -> str | None:
    """On the few words that a table holds, alphabets tell the Latin pages apart better than statistics do."""
    for page, alphabets in _ALPHABETS.items():
        if _spells_a_language(text := sample.decode(page, "replace"), alphabets) and "\ufffd" not in text:
            return page
        if page == "cp1257" and _spells_a_language(sample.decode("cp1252", "replace"), ["".join(_ALPHABETS["cp1252"])]):
            return "cp1252"  # names from several Western languages
    pages = [page for page in _WORDS if _has_words_of(sample, page)]
    if len(pages) == 1 or pages == ["gb18030", "cp950"]:  # Big5 would soon show a second byte in ASCII
        return pages[0]
    likely = sorted(from_bytes(sample, cp_isolation=pages or None, threshold=0.5), key=lambda match: -match.coherence)
    if likely and likely[0].coherence > 0.1 + max((match.coherence for match in likely[1:]), default=0):
        return likely[0].encoding
    return "cp1251" if pages == ["cp1251", "cp1253"] else None


def encoding_of(path: Path, given: str | None = None) -> tuple[str, str | None]:
    """The encoding and, for a code page, which no file can prove, a word as it reads in it for the user to check."""
    with path.open("rb") as file:
        head = file.read(4096)
    for magic, kind in _NOT_TEXT.items():
        if head.startswith(magic):
            raise InputError(f"{path} is {kind}, not a text table: unpack it, or save it as CSV")
    for mark, name in _MARKS.items():
        if head.startswith(mark):
            return name, None
    if given and not head.startswith(codecs.BOM_UTF8):
        return given, None
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > max(len(head) / 8, 4 * min(even, odd)):
        return "utf-16-be" if even > odd else "utf-16-le", None
    if (sample := _foreign_bytes(path)) is None:
        return "utf-8-sig", None
    if head.startswith(codecs.BOM_UTF8) or re.search(rb"[a-z]\xc3[\x9f-\xbc][a-z]", sample):
        raise InputError(f"{path} is partly in UTF-8 and partly not: save it again as 'CSV UTF-8'")
    if (page := _code_page(sample)) is None:
        advice = "save it as 'CSV UTF-8', or give `pvstream import` its --encoding"
        raise InputError(f"{path} is not in UTF-8 or UTF-16, and its code page cannot be told: {advice}")
    words = sample.decode(page, "replace").split("\n")
    lettered = (w for w in words if any(not c.isascii() and unicodedata.category(c)[0] == "L" for c in w))
    return page, next(lettered, words[0])[:40]
