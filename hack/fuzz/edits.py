"""Turns a fuzzer's bytes into changes to a valid text: random bytes are seldom YAML or XML."""

from collections.abc import Sequence

FLAGS = ("-len_control=0", "-max_len=64")


def edited(samples: Sequence[str], words: Sequence[str], data: bytes) -> bytes:
    """Edits are parted by 0xFF. Each says where, how many bytes go, and what comes.

    Bytes from 0x80 stand for `words`.
    """
    text = samples[int.from_bytes(data[:1]) % len(samples)].encode()
    spelled = {0x80 + number: word.encode() for number, word in enumerate(words)}
    for edit in data[1:].split(b"\xff")[:4]:
        at, cut = int.from_bytes(edit[:2]) % (len(text) + 1), int.from_bytes(edit[2:3]) % 32
        new = b"".join(spelled.get(byte, bytes([byte])) for byte in edit[3:])
        text = text[:at] + new + text[at + cut :]
    return text


YAML_WORDS = (
    *("null", "[]", "{}", "[[]]", "010", "1:30", "-1", "1e999", ".nan", "9" * 5000, "true"),
    *("2026-13-01", "2026-12-20T10:00:00+99:00", "&a ", "*a", "<<: ", "? ", "\n---\n", "\n  "),
    *("!!set ", "!!binary ", "!!int ", "!!float ", "!!omap ", "!!timestamp ", '"\\ud800"', '"\\0"'),
)
