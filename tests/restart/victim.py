"""The `dynsc` command with a misfortune in it: python victim.py MISFORTUNE ARGUMENT dynsc-arguments..."""

import json
import os
import pathlib
import signal
import sys
from collections import Counter

import pytest

sys.path.append(str(pathlib.Path(__file__).parents[1]))

from restarts import fix_the_stride

from dynsc_hpc import cli
from dynsc_hpc.parallel.team import world
from dynsc_hpc.stepping.ensemble import Ensemble
from dynsc_hpc.storage import checksums, journal, layout
from dynsc_hpc.storage.write_drivers import choose_route


def watch(notice):
    """Call `notice(kind)` in the midst of each operation at which a kill could do harm."""

    def before(owner, name, kind):
        original = getattr(owner, name)
        setattr(owner, name, lambda *args, **options: (notice(kind), original(*args, **options))[1])

    def halfway(module, kind):
        def write_at(descriptor, data, offset, original=module.write_at):
            original(descriptor, data[: len(data) // 2], offset)
            notice(kind)
            original(descriptor, data, offset)

        module.write_at = write_at

    route = choose_route()
    opened, write = route.__init__, route.write

    def remember(self, path, team):
        self.kind = "checkpoint data" if path.name.startswith("checkpoint") else "result data"
        opened(self, path, team)

    def torn(self, name, slab, block, merged):
        if slab and not merged and block.dtype.kind == "f":
            half = block.copy()
            half.reshape(-1)[half.size // 2 :] = 0
            write(self, name, slab, half, merged)
            notice(self.kind)
        write(self, name, slab, block, merged)

    route.__init__, route.write = remember, torn
    halfway(layout, "new file")
    halfway(checksums, "checksums")
    halfway(journal, "journal")
    before(pathlib.Path, "replace", "rename")
    before(pathlib.Path, "unlink", "removal")
    before(Ensemble, "advance_to", "stepping")


def main(misfortune, argument, *argv):
    counts, rank, moment = Counter(), world().rank, json.loads(argument)

    def notice(kind):
        counts[kind] += 1
        if [rank, kind, counts[kind]] == moment:
            if misfortune == "raise":
                raise ZeroDivisionError("on one rank alone")
            os.kill(os.getpid(), signal.SIGKILL)

    watch(notice)
    fix_the_stride(pytest.MonkeyPatch(), 900)
    status = cli.main(argv)
    if misfortune == "count":
        everyones = world().allgather(counts)
        world().on_root(lambda: print(json.dumps(everyones)))
    return status


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
