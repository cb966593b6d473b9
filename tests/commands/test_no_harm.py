"""Subtraction against the simulator's true TTL, and its test of the data that it is given."""

import itertools

import h5py
import numpy as np
import pytest
from scipy import signal
from support import LOOP, NO_DRIFT, NO_MOSA_YAW, SHORT, write_hdf5

import bayesttl
from bayesttl.data.opening import open_recording
from bayesttl.tdi.chain import Chain

STEEP = {"jitter": LOOP["jitter"], "noise.dws": 5e-10}


def x_of(path):
    with open_recording(path) as recording:
        return Chain(recording, 0, recording.time.size, 128).channel("X")


@pytest.mark.parametrize(
    "changes",
    [STEEP, LOOP | {"sensor.lag": 0.05}, NO_MOSA_YAW | {"noise.dws": 1e-9, "sensor.stated": 5e-10}],
    ids=["sensor louder than jitter", "loop and lag", "blind and misstated"],
)
def test_no_band_gets_worse_and_the_leftover_is_as_predicted(tmp_path, changes):
    changes = SHORT | NO_DRIFT | {"duration": "6 h"} | changes
    data = bayesttl.simulate("paper", tmp_path / "data.h5", changes=changes)
    twin = x_of(
        bayesttl.simulate("paper", tmp_path / "twin.h5", changes=changes | {"ttl.linear": 0})
    )
    result = bayesttl.fit(data, model="static", channels="all", sampler="laplace")
    outcome = bayesttl.subtract(data, result, tmp_path / "clean.h5")
    with h5py.File(tmp_path / "clean.h5") as file:
        cleaned = file["X"][:]
    (f, before), (_, after) = (
        signal.welch((x - twin)[300:-300], 1, ("kaiser", 12), 4096, detrend="linear")
        for x in (x_of(data), cleaned)
    )
    response = 64 * np.sin(2 * np.pi * f * 0.5778) ** 2 * np.sin(4 * np.pi * f * 0.5778) ** 2

    def level(psd, low, high):
        band = (f > low) & (f < high)
        return np.sqrt(np.mean(psd[band] / response[band]))

    edges = [0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.35, 0.4]
    for band in itertools.pairwise(edges):
        assert level(after, *band) < 1.05 * level(before, *band), band
    requirement = outcome.record.requirement
    predicted = np.interp(f, requirement.frequency, requirement.channels["X"].q50) ** 2 * response
    for band in ((0.006, 0.03), (0.03, 0.1), (0.006, 0.3)):
        assert level(predicted, *band) == pytest.approx(level(after, *band), rel=0.2, abs=0), band
    assert outcome.summary["trusted"]


def test_other_data_are_tested_too(tmp_path, links_file, result_folder):
    with h5py.File(links_file) as file:
        columns = {name: node[:] for name, node in file.items() if name != "truth"}
    swapped = columns | {"yaw_12": columns["yaw_21"], "yaw_21": columns["yaw_12"]}
    realigned = {"ttl.values": {"rx_pitch_12": 0.0}}
    for data, phrase in (
        (write_hdf5(tmp_path / "swapped.h5", swapped), "yaw_12 and yaw_21 are swapped"),
        (
            bayesttl.simulate("paper", tmp_path / "moved.h5", changes=SHORT | realigned),
            "do not fit",
        ),
    ):
        summary = bayesttl.subtract(
            data, result_folder, tmp_path / "out.h5", overwrite=True
        ).summary
        assert summary["trusted"] is False and summary["requirement"]["verdict"] == "not met"
        assert phrase in " ".join(summary["warnings"])
