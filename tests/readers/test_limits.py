"""Small files that would take all memory or time are refused, in a process whose memory is capped."""

import bz2
import gzip
import lzma
import struct
import subprocess
import sys
import zipfile

import pandas as pd
import pytest

pytest.importorskip("resource", reason="memory can be capped only on Unix")

SCRIPT = """
import resource, sys
resource.setrlimit(resource.RLIMIT_AS, (1_500_000_000,) * 2)
import otolith
for path in sys.argv[1:]:
    try:
        print("read", otolith.read(path).catch.values.sum())
    except otolith.InputError as error:
        print(error)
"""


def r_file(*words):
    return b"X\n" + struct.pack(f">{3 + len(words)}i", 2, 0x40202, 0x20300, *words)


def r_text(text):
    return struct.pack(">ii", 9, len(text)) + text


def edited_workbook(path, edit):
    pd.DataFrame({"year": [2001, 2002], 1: [5, 6]}).to_excel(path, index=False)
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in parts.items():
            archive.writestr(name, edit(content) if "worksheets" in name else content)


def test_each_is_refused_or_read_within_the_cap(tmp_path):
    zeros = bytes(10_000_000)
    sequence = (
        struct.pack(">3i", 238, 2, 1) + r_text(b"compact_intseq") + struct.pack(">3i3di", 254, 14, 3, 2e9, 1, 1, 254)
    )
    xz = lzma.LZMACompressor(preset=0)
    files = {
        "gzip.rds": (gzip.compress(zeros, 1) * 200, "over the limit of 200 MB"),
        "bzip2.rds": (bz2.compress(zeros, 1) * 200, "over the limit of 200 MB"),
        "xz.rds": (b"".join(xz.compress(zeros) for _ in range(21)) + xz.flush(), "over the limit of 200 MB"),
        "deep.rds": (r_file(*[19, 1] * 100_000), "nested deeper than the limit"),
        "long.rds": (r_file(14, 2**31 - 1), "cut short"),
        "many.rds": (r_file(16, 2**31 - 1), "limit of 1,000,000 objects"),
        "sequence.rds": (r_file() + sequence, "over the limit of 200 MB"),
        "commas.csv": (b"year,1,2\n2001,1,2\n" + b",,\n" * 6_600_000 + b"2002,3,4\n", "read 10.0"),
        "returns.csv": (b"year,1,2\r2001,1,2" + b"\r" * 19_000_000, "read 3.0"),
        "lines.csv": (b"1\n" * 9_000_000, "limit of 500,000 lines"),
        "word.dat": (b"Title\n1 2\n2001 2001\n1 1\n1\n" + b"1" * 9_000_000 + b"x\n", "is not a number"),
        "wide.csv": (b"year" + b",1" * 9_000_000, "limit of 5,000,000 cells"),
    }
    for name, (content, _) in files.items():
        (tmp_path / name).write_bytes(content)
    stray = b'<x:row xmlns:x="x" r="1048576"><x:c s="0" r="XFD1048576"><x:v>1</x:v></x:c></x:row></sheetData>'
    edited_workbook(tmp_path / "stray.xlsx", lambda xml: xml.replace(b"</sheetData>", stray))
    with zipfile.ZipFile(tmp_path / "stray.ods", "w") as archive:
        cell = '<t:table-cell t:number-columns-repeated="16000" o:value-type="float" o:value="1"/>'
        archive.writestr(
            "content.xml", f'<t:table><t:table-row t:number-rows-repeated="1000000">{cell}</t:table-row></t:table>'
        )
    with zipfile.ZipFile(tmp_path / "stray.xlsb", "w") as archive:
        archive.writestr("xl/worksheets/sheet1.bin", struct.pack("<BBIBBI", 0, 4, 1_000_000, 5, 4, 16_000))
    expected = {name: message for name, (_, message) in files.items()}
    expected |= dict.fromkeys(["stray.xlsx", "stray.ods", "stray.xlsb"], "Delete stray cells")
    done = subprocess.run(
        [sys.executable, "-c", SCRIPT, *expected], cwd=tmp_path, capture_output=True, text=True, timeout=300
    )
    assert done.returncode == 0, done.stderr
    for message, line in zip(expected.values(), done.stdout.splitlines(), strict=True):
        assert message in line
