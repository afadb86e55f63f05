"""Seeded damage to a file's bytes."""

import random

PIECES = [
    b"",
    b"\0",
    b"\xff\xfe",
    b'"',
    b"[",
    b"]",
    b"{}",
    b"[]",
    b"\n",
    b",",
    b"-",
    b"9" * 400,
    b"nan",
    b"true",
    b"=",
    b"../",
]


def damaged(data, count):
    chance = random.Random(0)
    for _ in range(count):
        start = chance.randrange(len(data))
        end = chance.choice([start, start + 1, start + chance.randrange(12), len(data)])
        if (changed := data[:start] + chance.choice(PIECES) + data[end:]) != data:
            yield changed
