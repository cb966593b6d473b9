import re
import shlex
import shutil

import numpy as np
import pytest
from support import NO_MOSA_YAW, SHORT

import bayesttl
from bayesttl.cli.commands import execute
from bayesttl.reporting.page import command_line
from bayesttl.results.folder import PLOT_NAMES


def test_report_from_the_folder_alone(tmp_path):
    glitch = {"series": "eta_12", "amplitude": 2e-9, "start": 5000}
    data = bayesttl.simulate(
        "paper", tmp_path / "<b>x&y.h5", changes=SHORT | NO_MOSA_YAW | {"glitches": [glitch]}
    )
    (tmp_path / "p.prior").write_text("*_curve = 0\nrx_pitch_12_drift = 0\n")
    options = {
        "model": "full",
        "noise": "physical",
        "prior": tmp_path / "p.prior",
        "sampler": "laplace",
    }
    bayesttl.fit(data, tmp_path / "out", report=False, **options)
    data.unlink()
    page = bayesttl.report(tmp_path / "out").read_text(encoding="utf-8")
    words = re.sub(r'src="data:[^"]*"', "", page)
    assert page.count("data:image/png;base64,") == len(PLOT_NAMES)
    assert len(list((tmp_path / "out" / "plots").iterdir())) == 2 * len(PLOT_NAMES)
    assert "<b>x" not in words and "&lt;b&gt;x&amp;y.h5" in words
    assert "src=" not in words and "http" not in words
    order = [
        "Converged.",
        "Requirement ",
        "degenerate directions.",
        "rx_yaw_12 + rx_yaw_13 is unconstrained",
    ]
    order += [
        "<td>rx_pitch_12</td>",
        "defocus_12",
        "log10_noise_oms",
        "These glitches were cut",
        "bayesttl fit",
    ]
    positions = [words.index(phrase) for phrase in order]
    assert positions == sorted(positions)


def test_the_command_in_the_report_repeats_the_run(tmp_path, links_file, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(links_file, tmp_path)
    first = bayesttl.fit(
        links_file, band=(0.01, 0.2), seed=4, sampler="laplace", cut_glitches=False, dws_asd=3e-11
    )
    assert execute([*shlex.split(command_line(first.record))[1:], "--no-report"]) == 0
    assert np.array_equal(bayesttl.load_result("repeat").samples, first.samples)


def test_corner_takes_names_and_wildcards(result_folder):
    result = bayesttl.load_result(result_folder)
    figure = result.corner("rx_yaw_1?", "tx_pitch_32_drift")
    assert len(figure.axes) == 9
    assert "µm/rad/day" in figure.axes[-1].get_xlabel()
    assert len(result.corner("rx_yaw_12").axes) == 1
    with pytest.raises(bayesttl.InputError, match="did you mean 'rx_yaw_12'"):
        result.corner("rx_jaw_12")
    with pytest.raises(bayesttl.InputError, match="1 to 24"):
        result.corner("*")
    assert (
        "Converged." in result._repr_html_() and "<td>tx_yaw_32_drift</td>" in result._repr_html_()
    )
