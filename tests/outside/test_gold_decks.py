import netCDF4
import numpy as np
import pytest

import dynsc_hpc

DECKS = [
    "wave_in_bar",
    "simple_deformation_modes",
    "notched_plate_native_neohookean",
    "notched_plate_native_hypoelastic",
]


def miss(data, name, directory):
    """The largest over the times of the displacement's error, against its norm at that time."""
    with netCDF4.Dataset(data / name / f"{name}.gold.e") as gold, dynsc_hpc.Result(directory) as result:
        names = list(netCDF4.chartostring(gold["name_nod_var"][:]))
        theirs = np.stack([gold[f"vals_nod_var{names.index(f'displacement_{a}') + 1}"][:].data for a in "xyz"], -1)
        ours = result["trajectories/exact/displacement"][:, 0]
        np.testing.assert_allclose(result.times, gold["time_whole"][:], rtol=1e-12)
    sizes = np.linalg.norm(theirs, axis=(1, 2))
    assert sizes[-1] > 0
    return (np.linalg.norm(ours - theirs, axis=(1, 2)) / np.where(sizes > 0, sizes, sizes.max())).max()


@pytest.mark.mpi
@pytest.mark.parametrize("name", DECKS)
def test_a_deck_gives_its_gold_displacement(name, nimblesm_data, shared_tmp, team, record_property):
    dynsc_hpc.run(nimblesm_data / name / f"{name}.in", shared_tmp / "out", mesh_parts=team.size, quiet=True)
    record_property("error", error := float(miss(nimblesm_data, name, shared_tmp / "out")))
    assert error < 1e-9
