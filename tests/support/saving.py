"""One text in the ways that editors and operating systems save it, and damaged at random."""

import codecs
import gzip
import re

ENCODINGS = {
    "plain": str.encode,
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16-be-bom": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "utf-16-le": lambda text: text.encode("utf-16-le"),
    "utf-16-be": lambda text: text.encode("utf-16-be"),
    "utf-32": lambda text: text.encode("utf-32"),
    "cp1252": lambda text: text.replace(" ", "\xa0").encode("cp1252"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "no-last-newline": lambda text: text.rstrip("\n").encode(),
    "dos-end": lambda text: text.encode() + b"\x1a",
    "typeset": lambda text: re.sub(r"-(?=\d)", "\u2212", text).replace(" ", "\u202f").encode(),
    "gzip": lambda text: gzip.compress(text.encode("utf-16")),
}

_SPLINTERS = [
    *(bytes([byte]) for byte in b"\0\n\r\t ,;.\"'#=[]{}()-+e019\\/@$^*|\xff\xe9"),
    *b'nan inf 1e999 -1 true pi 99999999999999999999 [[ ]] """ /* sep=; ctrl@ pow(0.5)@'.split(),
    *(text.encode() for text in "²٣−π\ufeff\u2028İß"),
    b"9" * 5000,
]


def mutate(data, rng):
    """`data` after a few edits; `rng` is a `random.Random`."""
    data = bytearray(data)
    for _ in range(rng.choice((1, 1, 2, 4))):
        start = rng.randrange(len(data) + 1)
        end, other = start + rng.choice((0, 1, 1, 3, 12)), rng.randrange(len(data) + 1)
        choices = b"", rng.choice(_SPLINTERS), rng.randbytes(1), data[other : other + 14]
        data[start:end] = rng.choices(choices, (2, 5, 1, 2))[0]
    return bytes(data[: rng.randrange(len(data) + 1)] if rng.random() < 0.03 else data)
