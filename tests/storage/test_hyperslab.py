import numpy as np
import pytest

from dynsc_hpc.storage import hyperslab
from dynsc_hpc.storage.hyperslab import Extent, Hyperslab


@pytest.mark.parametrize(("window", "gap"), [(1 << 20, 1 << 13), (200, 64), (64, 0)])
def test_blocks_are_those_that_numpy_selects(tmp_path, monkeypatch, window, gap):
    monkeypatch.setattr(hyperslab, "_WINDOW", window)
    monkeypatch.setattr(hyperslab, "_GAP", gap)
    random = np.random.default_rng(5)
    path = tmp_path / "array"
    for _ in range(300):
        shape = tuple(random.integers(1, 7, random.integers(5)).tolist())
        whole = random.integers(1000, size=shape, dtype=np.int32)
        choices = [(random.integers(-n, n), slice(None), slice(*sorted(random.integers(n + 2, size=2)))) for n in shape]
        index = tuple(each[random.integers(3)] for each in choices)[: random.integers(6)]
        path.write_bytes(b"header" + whole.tobytes())
        with path.open("rb") as file:
            block = Hyperslab(Extent(6, shape, whole.dtype), index).read(file.fileno())
        np.testing.assert_array_equal(block, whole[index], strict=True)


@pytest.mark.parametrize("index", [(4,), (0, 0, 0), (slice(0, 4, 2),)])
def test_an_index_that_is_no_block_is_refused(index):
    with pytest.raises(IndexError):
        Hyperslab(Extent(0, (4, 3), np.dtype(float)), index)
