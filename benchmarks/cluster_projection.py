"""Print the projection of docs/performance.md. It is a model, whose inputs that page explains."""

STEPS, RUNS, SAMPLES, SAVED_TIMES, TERMS, TILE = 10_000, 9, 512, 5, 183, 16
ELEMENT_STEP, LEARNING_SHARE = 34e-9, 0.3
NODE_SAMPLE, NODE_STATISTICS = 2.0e-6, 0.85e-6
REDUCED_STEP, REDUCED_FIT_SHARE = 1.7e-6, 0.2
SET_UP_NODE = {128: 2.9e-6, 1024: 5.4e-6}
MESSAGE, RANK_BYTES, FILE_BYTES = 2e-6, 1e9, 20e9  # assumed
_STATE = 48  # bytes of a node's displacement and velocity


def seconds(nodes, ranks):
    own = nodes / ranks
    elements, ghosts = (own ** (1 / 3) + 1) ** 3, (own ** (1 / 3) + 2) ** 3 - own

    def halos(count, tiles, runs):
        return count * (26 * tiles * MESSAGE + ghosts * runs * _STATE / 2 / RANK_BYTES)

    stepping = elements * RUNS * STEPS * ELEMENT_STEP
    small_output = (2 * RUNS + 8) * SAVED_TIMES * nodes * _STATE / FILE_BYTES  # runs, defects and statistics
    shared = {
        "set-up, on one rank": nodes * SET_UP_NODE[ranks],
        "exact runs with their halos, and learning": stepping * (1 + LEARNING_SHARE) + halos(STEPS, 2, RUNS),
        "statistics, and writing those and the exact runs": own * SAMPLES * NODE_STATISTICS + small_output,
    }
    elastic = own * SAMPLES * NODE_SAMPLE + halos(TERMS, SAMPLES / TILE, SAMPLES)
    reduced = stepping * REDUCED_FIT_SHARE + max(SAMPLES / ranks, TILE) * STEPS * REDUCED_STEP
    return shared | {
        "elastic samples with their halos": elastic,
        "**in all, elastic**": sum(shared.values()) + elastic,
        "the reduced solid's fit and samples": reduced,
        "**in all, reduced**": sum(shared.values()) + reduced,
        "more, if trajectories are kept": 3 * SAMPLES * SAVED_TIMES * nodes * _STATE / FILE_BYTES,
    }


if __name__ == "__main__":
    columns = [seconds(*job) for job in ((1e6, 128), (1e7, 128), (1e7, 1024))]
    for name in columns[0]:
        print(f"| {name} |", *(f"{float(f'{column[name]:.2g}'):,g} s |" for column in columns))
