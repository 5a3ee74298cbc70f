"""Damage input files at random, and read them: python benchmarks/fuzz_readers.py SECONDS [--seed N] [FILE...]

Each reader must give a result or an input error. A traceback, or a read that takes too much processor time or memory,
is a finding: the file is kept in the folder `fuzz-findings`. Further FILEs join the project's own samples.
"""

import argparse
import io
import logging
import random
import re
import resource
import shutil
import signal
import sys
import tempfile
import time
import traceback
import zipfile
from collections import Counter
from collections.abc import Callable
from pathlib import Path

import openpyxl

from dynsc_hpc.errors import InputError
from dynsc_hpc.mesh.read import read_mesh
from dynsc_hpc.mesh.run_file import open_run
from dynsc_hpc.study.load import load_study
from dynsc_hpc.study.tables.table import read_columns, read_table

ROOT = Path(__file__).resolve().parents[1]
MOST_SECONDS, MOST_MEMORY, LARGEST_SAMPLE = 10, 4 << 30, 300_000
NUMBERS = [b"0", b"-1", b"1", b"2", b"7", b"0.5", b"1e308", b"1e-320", b"nan", b"inf", b"999999999", b"9" * 25, b""]
MARKS = [*(bytes([mark]) for mark in b"\"',;\t\n\r =*#%$|[](){}<>/\\.-\0\xff"), b"\n\n", b"```", "é²∞".encode()]
TABLES = {
    "plain.csv": "Tests\nid,k [1/s],E\n,1/s,GPa\n#1,0.9,200\nA2,1.1,210\nA3,1.2,190\nA4,1,205\nTotal,4.2,805\n",
    "german.csv": "k;E;note\n0,9;1.200,5;a\n1,1;210;b\n",
    "printed.txt": '"k" "E"\n"1" 0.9 200\n"2" 1.1 210\n',
    "markdown.md": "```\n| k | E |\n|---|---|\n| 0.9 | 200 |\n| 1.1 | 210 |\n```\n",
    "lone.csv": "k\n0.9\n1.1\n",
}


class TooSlow(BaseException):
    pass


def read_run(path: Path) -> None:
    with open_run(path, (1, 2)) as run:
        if run.has("state") and run.shape("state") == (len(run.times), 1, 2):
            run.read("state", slice(None), slice(0, 1))


def readers_of(path: Path) -> dict[str, Callable[[Path], object]]:
    if path.suffix in (".csv", ".txt", ".md", ".xlsx"):
        return {"table": lambda path: read_table(path, ["k"]), "curve": lambda path: read_columns(path, ["t", "y"])}
    mesh = {f"mesh {path.suffix}": read_mesh} if path.suffix in (".g", ".e", ".msh", ".inp", ".vtk", ".vtu") else {}
    study = {f"study {path.suffix}": load_study} if path.suffix in (".toml", ".in", ".inp") else {}
    return {"run .h5": read_run} if path.suffix == ".h5" else mesh | study


def damaged(content: bytes, chance: random.Random) -> bytes:
    """One change: to a number, a line, a mark or a byte. Lines that start with a letter or a sign are picked often."""
    lines = content.split(b"\n")
    worded = [k for k, line in enumerate(lines) if re.match(rb"\s*[^\d\s.-]", line)]
    k = (
        chance.choice(worded) + chance.randint(0, 1)
        if worded and chance.random() < 0.7
        else chance.randrange(len(lines))
    )
    line = lines[k := min(k, len(lines) - 1)]
    at, kind = chance.randint(0, len(line)), chance.randrange(9)
    if kind < 3 and (tokens := list(re.finditer(rb"[\w.+-]+" if kind else rb"[\d.e+-]+", line))):
        token, other = chance.choice(tokens), re.findall(rb"\w+", chance.choice(lines)) or [b"x"]
        lines[k] = line[: token.start()] + chance.choice(other if kind == 2 else NUMBERS) + line[token.end() :]
    elif kind == 3:
        lines[k : k + chance.randint(1, 3)] = [] if len(lines) > 3 else [b""]
    elif kind == 4:
        lines.insert(k, chance.choice(lines))
    elif kind == 5:
        lines[k:] = [line[:at]]
    elif kind == 6:
        lines[k] = line[:at] + chance.choice(MARKS) + line[at:]
    else:
        lines[k] = line[:at] + chance.randbytes(1) * (kind == 7) + line[at + 1 :]
    return b"\n".join(lines)


def damaged_workbook(content: bytes, chance: random.Random) -> bytes:
    with zipfile.ZipFile(io.BytesIO(content)) as source, zipfile.ZipFile(buffer := io.BytesIO(), "w") as target:
        victim = chance.choice([name for name in source.namelist() if "sheet" in name or "workbook" in name])
        for name in source.namelist():
            target.writestr(name, damaged(source.read(name), chance) if name == victim else source.read(name))
    return buffer.getvalue()


def gather_samples(folder: Path, more: list[Path]) -> dict[str, list[tuple[Path, Callable[[Path], object]]]]:
    """Copy the samples into `folder`, with the files that they name, and give each reader's."""
    shutil.copytree(ROOT / "input", folder, dirs_exist_ok=True)
    for path in more:
        shutil.copyfile(path, folder / path.name)
    for name, text in TABLES.items():
        (folder / name).write_text(text, "utf-8")
    book = openpyxl.Workbook()
    for row in (["k", "E"], [0.9, 200], [1.1, "=B2"], ["Total", 400]):
        book.active.append(row)
    book.save(folder / "book.xlsx")
    samples: dict[str, list] = {}
    for path in sorted(path for path in folder.rglob("*.*") if path.stat().st_size <= LARGEST_SAMPLE):
        for name, reader in readers_of(path).items():
            samples.setdefault(name, []).append((path, reader))
    return samples


def outcome(reader: Callable[[Path], object], path: Path) -> str:
    signal.setitimer(signal.ITIMER_PROF, MOST_SECONDS)
    try:
        reader(path)
        return "read"
    except InputError:
        return "refused"
    except (Exception, TooSlow) as error:
        frame = [frame for frame in traceback.extract_tb(error.__traceback__) if "dynsc_hpc" in frame.filename][-1]
        return f"{type(error).__name__} at {Path(frame.filename).name}:{frame.lineno}"
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)


def interrupt(*_: object) -> None:
    raise TooSlow


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("seconds", type=float, help="of processor time")
    parser.add_argument("files", type=Path, nargs="*")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_intermixed_args()
    logging.disable()
    signal.signal(signal.SIGPROF, interrupt)
    resource.setrlimit(resource.RLIMIT_AS, (MOST_MEMORY, MOST_MEMORY))
    chance, findings = random.Random(options.seed), set()
    with tempfile.TemporaryDirectory() as scratch:
        samples = gather_samples(Path(scratch), options.files)
        counts, spent = {name: Counter() for name in samples}, dict.fromkeys(samples, 0.0)
        while time.process_time() < options.seconds:
            name, began = min(spent, key=spent.get), time.process_time()  # each reader gets the same time
            sample, reader = chance.choice(samples[name])
            content = sample.read_bytes()
            for _ in range(chance.choice([1, 1, 2, 4])):
                content = (damaged_workbook if sample.suffix == ".xlsx" else damaged)(content, chance)
            (path := sample.with_stem("damaged")).write_bytes(content)
            found = outcome(reader, path)
            counts[name][found] += 1
            spent[name] += time.process_time() - began
            if found not in ("read", "refused") and found not in findings:
                findings.add(found)
                Path("fuzz-findings").mkdir(exist_ok=True)
                kept = shutil.copyfile(path, f"fuzz-findings/{len(findings)}-{sample.name}")
                print(f"{name}: {found}, from {kept}", flush=True)
    for name, count in counts.items():
        print(f"{name:12} {count.total():7,} files: {count['read']:,} read, {count['refused']:,} refused")
    print(f"{sum(count.total() for count in counts.values()):,} files, {len(findings)} findings")
    return int(bool(findings))


if __name__ == "__main__":
    sys.exit(main())
