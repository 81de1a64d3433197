"""The schedules that CI runs. A negative seed stands for one of `--incidents`."""

from ndnapp.testbed.simulation.draw import draw, draw_incident

QUICK = 1, 2, -1
SEEDS = *QUICK, 3, 4, 5, 6, 8, 10, 11, 14, 16, 24, 25, 29, 64, -2, -3, -6, -9


def schedule_of(seed):
    return draw(seed) if seed > 0 else draw_incident(-seed)
