"""Seeded damage to files, for the fuzz tests of every reader."""

import io
import random
import zipfile

TOKENS = [
    *b"\n \r \t \0 \" ' , ; . # = [ ] { } - + % ( e 0 \xff \xc3 \\".split(b" "),
    *b"nan inf -inf NA true null 1e999 -1 99999999999999999999 1,234 Total 1/2/2024".split(),
    b" ",
    b"9" * 5000,
    "\ufeff٣²€".encode(),
]


def damaged(data, rng):
    """`data` after a few cuts, repeats, changed bytes and inserted tokens."""
    data = bytearray(data)
    for _ in range(rng.choice([1, 1, 2, 4])):
        at = rng.randrange(len(data) + 1)
        span = slice(at, at + rng.choice([1, 1, 2, 5, 40]))
        match rng.randrange(8):
            case 0:
                del data[at:]
            case 1:
                del data[span]
            case 2:
                data[at:at] = data[span]
            case 3:
                data[at : at + 1] = rng.randbytes(1)
            case 4:
                lines = data.splitlines(keepends=True) or [b""]
                lines[rng.randrange(len(lines))] = rng.choice([b"", *lines])
                data = bytearray(b"".join(lines))
            case 5:
                data[at:at] = rng.choice(TOKENS)
            case _:
                data[span] = rng.choice(TOKENS)
    return bytes(data)


def damaged_inside(archive, rng, among=""):
    """A sound zip archive with one damaged member, which no checksum gives away."""
    out = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(archive)) as old, zipfile.ZipFile(out, "w") as new:
        victim = rng.choice([name for name in old.namelist() if among in name])
        for name in old.namelist():
            new.writestr(name, damaged(old.read(name), rng) if name == victim else old.read(name))
    return out.getvalue()


def versions(data, seeds, among=""):
    """One damaged version of a file for each seed."""
    for seed in seeds:
        rng = random.Random(seed)
        inside = data.startswith(b"PK") and seed % 3
        yield damaged_inside(data, rng, among) if inside else damaged(data, rng)
