import os
import re
import shlex
import shutil
import subprocess

import numpy as np
import pytest
from support import fitted

import bayesttl
from bayesttl.cli.commands import cli, execute
from bayesttl.reporting import page
from bayesttl.reporting.page import command_line
from bayesttl.reporting.selection import widest_block
from bayesttl.reporting.spectra import measured
from bayesttl.reporting.verdict import measured_spectra
from bayesttl.results.folder import PLOT_NAMES

MAIN_PLOTS = {"spectra", "leftover", "coefficients", "corner", "correlation", "residuals"}


def test_report_from_the_folder_alone(degenerate_folder):
    html = (degenerate_folder / "report.html").read_text(encoding="utf-8")
    words = re.sub(r'src="data:[^"]*"', "", html)
    plots = {path.name for path in (degenerate_folder / "plots").iterdir()}
    assert plots - {"readouts.png", "causes.png"} == {
        f"{name}.png" for name in (*MAIN_PLOTS, "sensor")
    }
    assert html.count("data:image/png;base64,") == len(plots)
    assert "<b>x" not in words and "&lt;b&gt;x&amp;y.h5" in words
    assert "src=" not in words and "http" not in words
    order = [
        "Requirement not met.",
        "degenerate directions.",
        "Converged.",
        "plots/spectra.png",
        "<td>rx_pitch_12</td>",
        "defocus_12",
        "rx_yaw_12 + rx_yaw_13 is unconstrained",
        "plots/corner.png",
        "Angle sensor",
        "These glitches were cut",
        "log10_noise_oms",
        "bayesttl fit",
    ]
    positions = [words.index(phrase) for phrase in order]
    assert positions == sorted(positions)


def test_the_corner_in_the_report_shows_a_blind_direction(degenerate_folder):
    result = bayesttl.load_result(degenerate_folder)
    shown = set(widest_block(result))
    assert any(set(d.weights) <= shown for d in result.record.degenerate_directions)


def test_corners_adds_the_other_plots_and_pdfs(tmp_path, old_folder):
    folder = shutil.copytree(old_folder, tmp_path / "old")
    html = bayesttl.report(folder, corners=True).read_text(encoding="utf-8")
    names = {*PLOT_NAMES, *MAIN_PLOTS, "noise"} - {"sensor"}
    assert html.count("data:image/png;base64,") == len(names)
    assert len(list((folder / "plots").iterdir())) == 2 * len(names)
    for name in names:
        assert (folder / "plots" / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        assert (folder / "plots" / f"{name}.pdf").read_bytes().startswith(b"%PDF")


def test_chains_are_drawn_unasked_only_if_they_did_not_converge(edited):
    for converged in (True, False):
        assert ("trace" in page._drawings(edited(converged=converged), False)) != converged


def test_the_proof_shows_the_measured_michelson_channel(old):
    f, one = np.array([0.01, 0.1]), np.ones(2)
    group = {"frequency": f, "before": 4e-20 * one, "after": 4e-24 * one, "link_response": 4 * one}
    group |= {"ttl_requirement": 3e-13 * one, "total_requirement": 2e-12 * one}
    groups = old.groups | {"michelson": {key: (("band",), v) for key, v in group.items()}}
    groups["michelson"]["channel"] = ((), np.array(0))
    (axes,) = measured(bayesttl.Result(old.record, groups)).axes
    assert np.allclose([line.get_ydata()[0] for line in axes.lines], [100, 1, 2, 0.3])
    groups["michelson"]["model"] = (("band",), 1e-24 * one)
    (axes,) = measured(bayesttl.Result(old.record, groups)).axes
    drawn = {line.get_label().split(":")[0]: line.get_ydata()[0] for line in axes.lines}
    assert drawn["noise model"] == pytest.approx(0.5)
    assert "measured X" in axes.get_ylabel()
    assert "measured ζ" in measured(old).axes[0].get_ylabel()


def test_a_clean_fit_reaches_the_noise_model_that_is_drawn(result_folder):
    shown = measured_spectra(bayesttl.load_result(result_folder))
    assert np.median(shown.after / shown.model) == pytest.approx(1, abs=0.05)
    assert np.all(shown.model > shown.ttl_requirement)


def test_the_noise_model_that_is_drawn_leaves_out_the_sensors_noise(result_folder):
    clean = measured_spectra(bayesttl.load_result(result_folder))
    noisy = measured_spectra(fitted({"noise.dws": 1e-9}))
    assert np.median(noisy.model) == pytest.approx(np.median(clean.model), rel=0.02)
    assert np.median(noisy.after / noisy.model) > 3


@pytest.mark.skipif(not shutil.which("bash"), reason="needs bash")
@pytest.mark.parametrize("name", [b"caf\xe9 's.h5", b"<img src=x>$(a).h5", b"a\nb", "ζ".encode()])
def test_any_file_name_stays_text_and_reaches_the_shell(name, edited, old, tmp_path, monkeypatch):
    monkeypatch.setattr(page, "_drawings", lambda *_: {})
    result = edited(
        input=old.record.input.model_copy(update={"name": os.fsdecode(name)}),
        warnings=[os.fsdecode(name)],
    )
    page.write_report(result, tmp_path)
    for html in ((tmp_path / "report.html").read_bytes(), result._repr_html_().encode()):
        assert "<img" not in html.decode()
    script = 'bayesttl() { printf %s "$2"; }; ' + command_line(result.record)
    assert subprocess.check_output(["bash", "-c", script]) == name


def test_the_command_names_the_sensor_and_the_layout(old):
    assert "--sensor stated" in command_line(old.record)
    settings = old.record.settings.model_copy(update={"sensor": "free", "layout": "my team.toml"})
    command = command_line(old.record.model_copy(update={"settings": settings}))
    assert "--sensor free" in command and "--layout 'my team.toml'" in command


def test_the_command_repeats_followed_series_and_witnesses(old):
    series = {"follow": ("heat", "volt"), "witness": ("a", "b"), "witness_asd": {"b": 1e-9}}
    settings = old.record.settings.model_copy(update=series)
    words = shlex.split(command_line(old.record.model_copy(update={"settings": settings})))
    parsed = cli.commands["fit"].make_context("fit", words[2:]).params
    assert {key: parsed[key] for key in series} == series


def test_the_command_names_every_file(old):
    files = old.record.input.model_copy(update={"files": ["-a.h5", "b c.h5"]})
    words = shlex.split(command_line(old.record.model_copy(update={"input": files})))
    assert words[2:5] == ["./-a.h5", "b c.h5", "-o"]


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
    assert "<details" not in result._repr_html_()
    assert figure._repr_png_().startswith(b"\x89PNG")
    assert figure.axes[-1].get_xlabel().startswith("tx_pitch_32_drift")
