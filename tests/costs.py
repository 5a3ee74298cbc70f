"""What the tests cost: which are left out of `make quick`, and which files start first."""

import pytest

LONGEST_FILES = (
    "test_newcomer.py",
    "test_published.py",
    "test_ranks.py",
    "test_quick_drivers.py",
    "test_slurm_jobs.py",
    "test_restart_kills.py",
    "test_restart_phases.py",
)
"""A worker takes a whole file. If one of these came last, the other workers would wait for it."""

SLOW = {
    "test_published.py",
    "test_ranks.py",
    "test_restart_phases.py",
    "test_restart_command.py",
    "test_report_page.py",
    "test_export_files.py",
    "test_compared_maps_share_one_labelled_scale",
    "test_reaction_diffusion_beats_state_sc_a_thousandfold",
    "test_the_glass_stress_matches_exact_monte_carlo",
    "test_auto_is_never_much_worse_than_no_correction",
    "test_the_correction_fades_out_when_chaotic_runs_part",
    "test_a_term_that_appears_late_on_one_part_is_gained_by_all",
    "test_a_stop_in_any_pass_changes_no_answer",
    "test_asking_later_gives_what_asking_first_does",
    "test_fits_grow_rare_when_more_data_does_not_help",
    "test_the_ranks_share_the_runs_and_hide_their_launcher",
    "test_a_restart_waits_for_a_job_that_is_dying",
}
"""Files and functions that get the marker `slow`. A test may as well carry that marker itself."""


def mark_and_order(items: list[pytest.Item]) -> None:
    for item in items:
        if item.path.name in SLOW or getattr(item, "originalname", None) in SLOW:
            item.add_marker(pytest.mark.slow)
    places = {name: place for place, name in enumerate(LONGEST_FILES)}
    items.sort(key=lambda item: places.get(item.path.name, len(places)))
