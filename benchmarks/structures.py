"""Models whose structure, and not their size, could make them slow. The tests use them too."""

from gpussa import Event, Network, Reaction


def clones(n):
    """Each is born at rate 1, and dies at their total over 1000."""
    deaths = [Reaction(f"X{i} ->", rate="total / 1000") for i in range(n)]
    total = " + ".join(f"X{i}" for i in range(n))
    return Network([*(Reaction(f"-> X{i}", rate=1) for i in range(n)), *deaths], rules={"total": total})


def doses(n):
    events = [Event(f"time >= {(i + 1) / 8}", {"X": f"X + {1 + i % 7}"}) for i in range(n)]
    return Network([Reaction("X ->", rate=1)], events=events)


def laws_in_time(n):
    births = [Reaction(f"-> X{i}", propensity=f"1 + sin(time + {i + 1})") for i in range(n)]
    return Network([*births, *(Reaction(f"X{i} ->", rate=1) for i in range(n))])
