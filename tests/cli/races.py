"""Race two fits for each of twenty folders, and print how each race ended.

A script, so that the forks, which spare forty start-ups, stay out of the tests' own process.
"""

import json
import multiprocessing
import os
import sys
from pathlib import Path

import bayesttl
from bayesttl.cli.commands import execute
from bayesttl.commands import fit
from bayesttl.preparation.inputs import open_data
from bayesttl.settings import Settings

QUICK = {"sampler": "laplace", "model": "static", "sensor": "stated", "band": (0.1, 0.3)}
FLAGS = "--sampler laplace --model static --sensor stated --band 0.1 0.3 --no-report"


def racer(barrier, data, folder, seed):
    barrier.wait()
    os._exit(execute(["fit", data, "-o", str(folder), "--seed", str(seed), *FLAGS.split()]))


def main(data, root):
    with open_data([data], Settings(**QUICK)) as recording:
        compressed = fit.compress(recording, Settings(**QUICK))
    fit.compress = lambda *_: compressed  # The same in every run, and most of its cost.
    alone = [bayesttl.fit(data, seed=seed, **QUICK).record.result_id for seed in (0, 1)]
    context, endings = multiprocessing.get_context("fork"), []
    for race in range(20):
        folder, barrier = Path(root, str(race)), context.Barrier(2)
        runs = [context.Process(target=racer, args=(barrier, data, folder, k)) for k in (0, 1)]
        for run in runs:
            run.start()
        statuses = [run.join() or run.exitcode for run in runs]
        stored = alone.index(bayesttl.load_result(folder).record.result_id)
        endings.append([statuses[stored], statuses[1 - stored], sorted(os.listdir(folder))])
    Path(root, "endings.json").write_text(json.dumps(endings))


if __name__ == "__main__":
    main(*sys.argv[1:])
