"""The passes that answer a study's questions: each quantity in each sample, then quantiles and probabilities."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from dynsc_hpc.analysis.block_pass import DataBlock, Outputs, PassRunner, blocks, room, slices
from dynsc_hpc.analysis.field_reader import PATCH, FieldReader
from dynsc_hpc.analysis.output_requests import OutputRequests
from dynsc_hpc.arrays import Floats
from dynsc_hpc.storage.result_layout import Sizes
from dynsc_hpc.storage.shared_file import ArrayIndex, SharedFile
from dynsc_hpc.uncertainty.intervals import quantiles, share_interval

_FEWEST_STATES = 16  # in a block, so that the elements' geometry is a small part of the work


def _count(values: Floats, limit: float) -> Floats:
    """(2, ...) from values (n, ...): how many lie above the limit, and how many have failed."""
    finite = np.isfinite(values)
    return np.array([(finite & (values > limit)).sum(axis=0), (~finite).sum(axis=0)], float)


def _exceedance_range(counts: Floats, samples: int) -> Floats:
    """The share above a limit, with an interval that holds whether the failed samples lie above it or below it."""
    above, failed = counts
    found, everyone = share_interval(above, samples - failed), np.full_like(above, samples)
    if failed.any():
        found[1] = np.fmin(found[1], share_interval(above, everyone)[1])
        found[2] = np.fmax(found[2], share_interval(above + failed, everyone)[2])
    return found


@dataclass(frozen=True)
class QuantityWriter:
    """Writes the datasets of `requests` under `prefix` in `target`. Every method is collective."""

    requests: OutputRequests
    sizes: Sizes
    run_pass: PassRunner
    target: SharedFile
    prefix: str = ""

    def of_round(self, reader: FieldReader, earlier: SharedFile | None = None) -> None:
        """All that a round gives, and with the last one what needs every sample. `earlier` is the round before."""
        rows, sizes = reader.samples.rows, self.sizes
        counts = {
            method: sizes.exact * (not rows.start) if method == "exact" else len(rows) for method in sizes.methods
        }
        self.measure(reader, counts, rows.start)
        if rows.stop == sizes.samples and self.requests.probes:
            self._summarise()
        for field in dict.fromkeys([*self.requests.ranked, *self.requests.limits]):
            self._whole_field(reader, field, earlier)

    def measure(self, reader: FieldReader, counts: Mapping[str, int], first: int) -> None:
        """Each quantity in the round's first `counts` samples by each method, into the columns from `first`."""
        probes, sizes = self.requests.probes, self.sizes
        wanted = {
            f"{self.prefix}quantities/{name}/{m}": (probes[name], m) for name in probes for m in counts if counts[m]
        }
        if not wanted:
            return

        def parts(names: list[str], rows: slice) -> list[tuple[str, slice, slice]]:
            """The datasets that have some of `rows`: which of them, and their columns."""
            stops = {name: min(rows.stop, counts[wanted[name][1]]) for name in names}
            return [
                (name, slice(rows.start, stop), slice(first + rows.start, first + stop))
                for name, stop in stops.items()
                if stop > rows.start
            ]

        def values(block: tuple[slice, slice]) -> Outputs:
            return {
                name: ((block[0], columns), reader.quantity(wanted[name][1], wanted[name][0], block[0], rows))
                for name, rows, columns in parts(list(wanted), block[1])
            }

        def peaks(block: slice) -> Outputs:
            """In place, which does no harm when a restart does it again."""
            outputs: dict[str, tuple[ArrayIndex, Floats]] = {}
            for name, _, columns in parts(peaked, block):
                extreme = np.minimum if wanted[name][0].quantity.reduce == "min" else np.maximum
                outputs[name] = (
                    (slice(None), columns),
                    extreme.accumulate(self.target.read(name, (slice(None), columns))),
                )
            return outputs

        count, widest = len(reader.batch), max(min(int(probe.members.sum()), PATCH) for probe in probes.values())
        states = max(_FEWEST_STATES, room(widest * sizes.components))
        todo = [(times, rows) for rows in slices(count, states) for times in slices(sizes.times, states // count)]
        self.run_pass("quantities", values, todo, self.target, list(wanted))
        if peaked := [name for name, (probe, _) in wanted.items() if probe.quantity.peak]:
            self.run_pass("peaks", peaks, slices(count, room(sizes.times)), self.target, peaked)

    def _summarise(self) -> None:
        sizes, levels = self.sizes, self.requests.levels
        limits = {f"{self.prefix}quantities/{name}": it.quantity.limit for name, it in self.requests.probes.items()}

        def work(times: slice) -> Outputs:
            outputs: dict[str, tuple[ArrayIndex, Floats]] = {}
            for group, limit in limits.items():
                values = self.target.read(f"{group}/{sizes.methods[0]}", (times,)).T
                outputs[f"{group}/quantiles"] = (times,), np.moveaxis(quantiles(values, levels), 2, 0)
                if limit is not None:
                    outputs[f"{group}/exceedance"] = (times,), _exceedance_range(_count(values, limit), len(values)).T
            return outputs

        names = [f"{group}/quantiles" for group in limits]
        names += [f"{group}/exceedance" for group, limit in limits.items() if limit is not None]
        todo = slices(sizes.times, room(sizes.samples))
        self.run_pass("quantiles of the quantities", work, todo, self.target, names)

    def _whole_field(self, reader: FieldReader, field: str, earlier: SharedFile | None) -> None:
        """Counts add up from round to round. For quantiles, the samples come in one round."""
        requests, sizes, samples, everything = self.requests, self.sizes, reader.samples, slice(None)
        last, ranks = samples.rows.stop == sizes.samples, f"{self.prefix}quantiles/{field}"
        shares = f"{self.prefix}exceedance/{field}" if last else f"counts/{field}"
        names = [name for name, asked in ((ranks, requests.ranked), (shares, requests.limits)) if field in asked]

        def work(block: DataBlock) -> Outputs:
            ids, rows = np.arange(block.nodes.start, block.nodes.stop), slice(0, len(samples.rows))
            values = reader.field(sizes.methods[0], field, block.times, rows, ids).swapaxes(0, 1)
            outputs: dict[str, tuple[ArrayIndex, Floats]] = {}
            if ranks in names:
                found = np.moveaxis(quantiles(values, requests.levels), 2, 0)
                outputs[ranks] = (block.times, everything, everything, block.nodes), found
            if shares in names:
                index, counts = (block.times, everything, block.nodes), _count(values, requests.limits[field])
                if earlier:
                    counts += earlier.read(f"counts/{field}", index).swapaxes(0, 1)
                outputs[shares] = index, (_exceedance_range(counts, sizes.samples) if last else counts).swapaxes(0, 1)
            return outputs

        members, components = requests.extent(sizes, field)
        shape = replace(sizes, nodes=members, components=max(components, sizes.components))
        todo = blocks(shape, max(len(samples.rows), 3 * len(requests.levels)), 4 * PATCH)
        self.run_pass(f"distribution of the {field}", work, todo, self.target if last else samples.file, names)
