"""What a track reads and keeps as files come and go. Here a file is only the text "start stop"."""

import json
from pathlib import Path

import numpy as np
import pytest

from bayesttl.campaign.arrays import packed
from bayesttl.campaign.runner import finished_path
from bayesttl.data.opening import checksum
from bayesttl.errors import InputError
from bayesttl.settings import Settings
from bayesttl.tracking import inventory
from bayesttl.tracking.chunk import ChunkLikelihood, kept_likelihood
from bayesttl.tracking.schedule import Schedule

#: The data come in slots of half an hour, and each slot is one segment.
SLOT, DAY = 1800, 48


class Mission:
    def __init__(self, folder):
        self.folder, self.track, self.tasks_run = folder, folder / "track", 0

    def write(self, name, first, last, kinds="eta pitch"):
        (self.folder / name).write_text(f"{first} {last} {kinds}")
        return self.folder / name

    def task(self, files, start, stop, options, window):
        slots = {"eta": set(), "pitch": set()}
        for path in files:
            first, last, *kinds = Path(path).read_text().split()
            if "bad" in kinds:
                return {"error": "a bad file"}
            for kind in slots.keys() & kinds:
                slots[kind].update(range(int(first), int(last)))
        times = [(k + 0.5) * SLOT for k in sorted(slots["eta"] & slots["pitch"])]
        times = [t for t in times if start < t < stop]
        times = np.array([t for t in times if not any(a < t < b for a, b in options["exclude"])])
        if not len(times):
            return {"error": "too little data"}
        kept = ChunkLikelihood(times, 0 * times + SLOT, times, times, *np.zeros((5, 0)))
        return {"format_version": 1, "likelihood": packed(vars(kept))}

    def run(self, *paths, exclude=()):
        """The slots that the history holds, each as often as it counts."""
        files = inventory.take_inventory(paths, None, self.track, afresh=False)
        schedule = Schedule(files, 3600.0, Settings(exclude=exclude), link=True)
        schedule.begin()
        records = {key: self.task(**arguments) for key, arguments in schedule.tasks.items()}
        self.tasks_run = len(records)
        for key, record in records.items():
            if "error" not in record:
                finished_path(self.track, key).parent.mkdir(exist_ok=True)
                stored = {"format_version": 1, "record": record}
                finished_path(self.track, key).write_text(json.dumps(stored))
        readings = [r for r in schedule.finish(records) if "likelihood" in r.record]
        self.told = " ".join(files.unreadable + files.warnings + schedule.warnings)
        kept = [kept_likelihood(r.record, "").without(r.excluded_later) for r in readings]
        return sorted(int(t // SLOT) for likelihood in kept for t in likelihood.time)

    @property
    def held(self):
        return sorted(path.name[17:] for path in self.track.glob("held/*"))


@pytest.fixture
def mission(tmp_path, monkeypatch):
    def described(path, name, stamp, layout):
        if not stamp:
            raise InputError(f"{path}: no such file")
        first, last, *kinds = path.read_text().split()
        kinds = {"eta", "pitch"}.intersection(kinds)
        span = {"start": int(first) * SLOT, "stop": int(last) * SLOT + 0.5, "dt": 1}
        origin = {"path": name, "checksum": checksum(path), "stamp": stamp}
        return inventory.DataFile(**span, **origin, kinds=kinds, has_lengths="eta" in kinds)

    monkeypatch.setattr(inventory, "_described", described)
    monkeypatch.setattr(inventory, "_check_agreement", lambda *_: None)
    monkeypatch.setattr("os.fsync", lambda _: None)
    monkeypatch.chdir(tmp_path)
    return Mission(Path())


@pytest.mark.parametrize("room", [10**6, 0])
@pytest.mark.parametrize("seed", range(10))
def test_every_slot_counts_once_whatever_the_order(mission, monkeypatch, seed, room):
    """The files share their end samples. Without room for copies, days are kept in pieces."""
    monkeypatch.setattr(inventory, "MOST_HELD_BYTES", room)
    rng, named, expected = np.random.default_rng(seed), [], []
    cuts = [0, *np.sort(rng.choice(np.arange(1, 4 * DAY), 7, replace=False)), 4 * DAY]
    for k in rng.permutation(8):
        named.append(mission.write(f"{k}.txt", cuts[k], cuts[k + 1]))
        expected += range(cuts[k], cuts[k + 1])
        assert mission.run(*named) == sorted(expected)
        for path in named:
            if rng.random() < 0.4:
                path.unlink(missing_ok=True)
        named = [path for path in named if path.exists() or rng.random() < 0.5]
    assert mission.run(*named or [mission.folder / "0.txt"]) == list(range(4 * DAY))
    assert mission.tasks_run == 0
    pieces = json.loads((mission.track / "files.json").read_text())["pieces"]
    assert len(list(mission.track.glob("finished/*"))) == len(pieces)
    assert len(pieces) <= 5 or not room


def test_copies_are_held_only_until_their_day_has_all_its_series(mission):
    files = [mission.write("eta", 0, DAY, "eta"), mission.write("early", 0, 20, "pitch")]
    assert mission.run(*files) == list(range(20)) and mission.held == ["early", "eta"]
    for path in files:
        path.unlink()
    assert mission.run(mission.write("late", 20, DAY, "pitch")) == list(range(DAY))
    assert mission.held == [] and "no longer there" in mission.told


def test_a_name_that_is_used_again_for_later_data_loses_nothing(mission):
    for k in range(4):
        assert mission.run(mission.write("latest", 30 * k, 30 * k + 30)) == list(range(30 * k + 30))


def test_a_bad_file_costs_nothing_that_was_kept_and_can_be_replaced(mission):
    assert mission.run(mission.write("a", 0, 10)) == list(range(10))
    (mission.folder / "a").unlink()
    assert mission.run(mission.write("b", 10, 20, "eta pitch bad")) == list(range(10))
    assert "a bad file" in mission.told
    (mission.folder / "b").unlink()
    assert mission.run(mission.write("mended", 10, 20)) == list(range(20))


def test_a_file_that_is_there_but_not_named_is_set_aside_and_can_come_back(mission):
    first, second = mission.write("a", 0, DAY), mission.write("b", DAY, 2 * DAY)
    mission.run(first, second)
    assert mission.run(first) == list(range(DAY)) and "b: given last time" in mission.told
    second.unlink()
    assert mission.run(first) == list(range(DAY))
    assert mission.run(first, second) == list(range(2 * DAY)) and mission.tasks_run == 0


def test_times_can_be_excluded_after_their_file_is_gone(mission):
    path = mission.write("a", 0, DAY)
    mission.run(path)
    path.unlink()
    kept = mission.run(path, exclude=[(10.4 * SLOT, 11.6 * SLOT)])
    assert set(range(DAY)) - set(kept) == {10, 11} and mission.run(path) == list(range(DAY))
