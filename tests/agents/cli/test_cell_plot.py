"""The picture of a cell."""

from itertools import combinations

from lsched_agents.paper.picture import draw_scenario
from lsched_gym import Scenario, optimum


def test_the_names_of_close_users_do_not_overlap():
    scenario = Scenario(n_rt=1, n_nrt=4, slot_duration=1, mean_gain=[1, 1, 1.01, 1.02, 8])
    figure = draw_scenario(scenario, optimum(scenario))
    figure.draw_without_rendering()
    names = figure.axes[0].texts
    assert sorted(name.get_text() for name in names) == ["N0", "N1", "N2", "N3", "R0"]
    boxes = [name.get_window_extent() for name in names]
    assert not any(first.overlaps(second) for first, second in combinations(boxes, 2))
