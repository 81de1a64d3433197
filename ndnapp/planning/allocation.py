"""One category's allocation to posts, the baselines for it, and its lower bound."""

from typing import NamedTuple

import numpy as np

from ndnapp.planning.field import Ints


class Allocation(NamedTuple):
    """The last post stands for nowhere: it costs nothing, and has room for just those who do not fit."""

    distances: Ints  # A row for each victim, and a column for each post.
    room: Ints

    def loads(self, posts: Ints) -> Ints:
        loads = np.zeros(len(self.room), np.int64)
        np.add.at(loads, posts, self.distances[np.arange(len(posts)), posts])
        return loads

    def spare(self, posts: Ints) -> Ints:
        return self.room - np.bincount(posts, minlength=len(self.room))

    def rank(self, posts: Ints) -> tuple[int, int]:
        loads = self.loads(posts)
        return int(loads.max()), int(loads.sum())


def nearest_posts(problem: Allocation) -> Ints:
    """Where room is short, the nearer victim gets it."""
    real = problem.distances[:, :-1]
    posts, room = [real.shape[1]] * len(real), problem.room.tolist()
    for pair in np.argsort(real, axis=None, kind="stable").tolist():
        victim, post = divmod(pair, real.shape[1])
        if room[post] and posts[victim] == real.shape[1]:
            posts[victim] = post
            room[post] -= 1
    return np.array(posts)


def paper_posts(problem: Allocation) -> Ints:
    """The 2021 paper: move the heaviest post's dearest victim to where the load is then least.

    If that victim's move does not help we try the next, which is the stronger of two readings.
    """
    posts, distances = nearest_posts(problem), problem.distances
    while True:
        loads, is_open = problem.loads(posts), problem.spare(posts) > 0
        heaviest = int(loads.argmax())
        theirs = np.flatnonzero(posts == heaviest)
        after = np.where(is_open, loads + distances[theirs], loads[heaviest])
        gains = np.where(after.min(1) < loads[heaviest], distances[theirs, heaviest], 0)
        if not gains.any():
            return posts
        posts[theirs[gains.argmax()]] = after[gains.argmax()].argmin()


def lower_bound(problem: Allocation) -> float:
    """On the heaviest load: the optimum of the linear programme in which a victim can be split."""
    from scipy import sparse
    from scipy.optimize import linprog

    count, posts = problem.distances.shape
    at_post = sparse.kron(np.ones((1, count)), sparse.eye(posts))
    heaviest = np.repeat([[-1], [0]], posts, axis=0)
    solved = linprog(
        np.append(np.zeros(count * posts), 1),
        A_ub=sparse.hstack(
            [sparse.vstack([at_post.multiply(problem.distances.ravel() / 1e4), at_post]), heaviest]
        ),
        b_ub=np.append(np.zeros(posts), problem.room),
        A_eq=sparse.hstack([sparse.kron(sparse.eye(count), np.ones((1, posts))), np.zeros((count, 1))]),
        b_eq=np.ones(count),
    )
    return float(solved.fun * 1e4) if solved.success else 0
