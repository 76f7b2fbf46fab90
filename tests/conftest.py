import json
import warnings
from dataclasses import dataclass

import pytest

from gridcascade.cli import main


@dataclass
class Result:
    code: int
    out: str
    err: str

    @property
    def json(self):
        assert self.code == 0, self.err
        return json.loads(self.out, parse_constant=pytest.fail)


@pytest.fixture
def cli(capsys):
    """Runs the command line in this process."""

    def run(*words):
        capsys.readouterr()
        with warnings.catch_warnings(), pytest.raises(SystemExit) as stop:
            main([str(word) for word in words])
        return Result(stop.value.code, *capsys.readouterr())

    return run


SLOW = (
    "test_an_assessment_is_the_same_if_the_plain_loop_redoes_its_cascades",
    "test_the_planners_page_on_smaller_samples",
    "test_a_docstrings_example_gives_what_it_shows[gc.compare_projects]",
    "test_a_docstrings_example_gives_what_it_shows[gc.assess]",
    "test_gains_are_those_of_enumeration_and_of_closed_forms",
    "test_a_dask_cluster_that_loses_a_worker_gives_the_same_tables",
    "test_it_runs_on_dask",
    "test_the_command_says_why_it_stopped_and_its_folder_is_a_run",
    "test_a_full_disk_keeps_what_was_finished",
    "test_kills_at_several_points_lose_nothing",
    "test_a_second_writer_is_refused_and_a_dead_worker_is_replaced",
    "test_the_map_zooms_searches_steps_and_plays[Texas]",
    "test_workers_share_the_search_and_choose_the_same",
    "test_a_year_is_the_same_on_workers_and_after_a_resume",
    "test_with_a_value_of_lost_load_the_choice_goes_by_energy",
    "test_a_size_that_was_never_seen_gets_a_bound_and_not_zero",
    "test_a_tutorial_prints_what_it_shows[mitigation]",
    "test_a_tutorial_prints_what_it_shows[log]",
    "test_run_agrees_with_enumeration[10]",
    "test_a_seed_gives_the_same_cascades_everywhere[ieee118]",
    "test_operating_states_are_those_of_a_real_system_unless_keys_or_a_stored_study_say_otherwise",
    "test_an_assumption_that_there_was_no_time_to_vary_is_named",
    "test_two_workers_give_the_same_and_the_trips_are_recorded_replayed_and_mapped",
    "test_it_agrees_with_enumeration_and_replays_as_it_was_logged",
    "test_projects_lines_and_relays_compete_for_one_budget",
    "test_the_command_recovers_a_key_and_saves_a_scenario_that_repeats_the_fit",
    "test_enumeration_importance_and_workers_agree_under_the_labs_rules",
    "test_screen_lists_the_outages_that_check_names",
    "test_a_screen_made_from_the_intact_grids_finds_what_dense_flows_do[2]",
    "test_a_year_keeps_no_more_once_its_caches_are_full",
    "test_a_hard_hour_in_texas_keeps_its_lps_small_and_leaves_no_solver_behind",
    "test_a_size_above_all_demand_does_not_hold_up_the_precision",
    "test_a_measure_on_an_assessment_is_paired_too",
    "test_other_polish_pairs_match_the_plain_loop",
    "test_feeds_in_series_count_each_hour_once_however_long_the_repairs",
    "test_typical_rates_of_generators_are_simulated",
    "test_an_added_load_has_losses_of_its_own",
    "test_commands_add_a_section_or_write_their_own_page",
    "test_quick_mode_writes_figures_data_and_claims",
    "test_without_the_compiler_the_results_are_the_same",
    "test_a_run_resumes_on_its_stored_loadings_without_a_pilot",
    "test_pandapower_nets_agree_with_runpp[example_multivoltage]",
    "test_lines_and_relays_compete_for_one_budget",
    "test_measures_are_compared_by_the_one_energy_figure",
    "test_an_hours_base_by_pivots_is_that_of_the_reference",
    "test_a_run_beside_a_log_says_what_differs_also_on_its_page",
    "test_the_page_steps_through_a_cascade_and_keeps_names_as_text",
    "test_a_screen_made_from_the_intact_grids_finds_what_dense_flows_do[1]",
    "test_every_grouping_adds_up_to_the_one_figure",
    "test_the_figure_is_stored_and_goes_by_size",
    "test_the_first_estimate_of_a_cascade_is_its_replay_unless_a_generator_is_missed",
    "test_adequacy_of_an_assessment_answers_the_same_question",
    "test_the_figure_at_each_setting_is_that_of_enumeration",
    "test_the_eens_follows_the_switching_time",
    "test_every_default_is_varied_and_each_range_holds_every_setting",
    "test_a_mechanism_that_the_compiled_loop_does_not_know",
    "test_the_chosen_set_is_the_best_of_all",
    "test_a_second_feed_is_worth_each_hour_once[None]",
    "test_projects_are_compared_under_the_rules_of_a_users_subclass",
    "test_a_seed_gives_the_same_cascades_everywhere[ieee300]",
    "test_a_tutorial_prints_what_it_shows[mechanism]",
    "test_a_tutorial_prints_what_it_shows[sweep]",
    "test_the_map_zooms_searches_steps_and_plays[rts-gmlc]",
    "test_compare_on_a_run_is_one_python_call",
)
"""Tests, or single cases, that run with the verification so that the others take five minutes."""


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if item.name in SLOW or item.originalname in SLOW:
            item.add_marker(pytest.mark.verification)
