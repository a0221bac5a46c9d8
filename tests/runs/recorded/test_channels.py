"""Which channels are used, and what the user is told of it."""

import shutil
import subprocess

import numpy as np
import pytest
import soundfile

from bcsm_rt import FileError, SettingError, process_files

from ...audio_files import PATH, save
from .scenes import LOOKING, NLMS, PATHS, RATE, error_db, heard, piped, saved, silence, sound

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
MONO, STEREO = sound(3), sound(3, channels=2)


def with_mono_intro(seconds):
    return np.vstack([np.column_stack([sound(seconds, seed=1)] * 2), sound(15, channels=2)])


@pytest.mark.parametrize("lag", [4 * RATE, -4 * RATE])
def test_a_stereo_reference_gives_both_paths(lag):
    reference = sound(12, channels=2)
    result = process_files(*saved(reference, heard(reference, lag)), taps="auto", ir="ir.wav")
    assert error_db(result.measurement, lag, PATHS) < -40
    assert soundfile.info("ir.wav").channels == 2


def test_a_stereo_reference_at_another_rate_is_resampled():
    spectrum = np.fft.rfft(sound(6, channels=2), axis=0)
    spectrum[2400:] = 0  # 400 Hz, which the resampler passes whole
    slow, fast = (np.fft.irfft(spectrum, 6 * k * RATE, axis=0) * k for k in (1, 2))
    pair = save("x.wav", fast, 2 * RATE), save("d.wav", heard(slow), RATE)
    nearly_fixed = {"algorithm": "nlms", "initial_weights": PATHS, "step_size": 1e-6}
    assert process_files(*pair, **nearly_fixed).metrics.attenuation_db > 30


@pytest.mark.parametrize("seconds", [20, 130], ids=["short", "longer than the look-ahead"])
def test_a_song_with_a_mono_intro_comes_out_stereo(seconds):
    reference = with_mono_intro(seconds)
    result = process_files(*saved(reference, heard(reference, 200)), taps=64)
    assert error_db(result.measurement, 200, PATHS) < -30


def test_a_pipe_is_stereo_if_its_look_ahead_is_and_else_says_why_not():
    for seconds, references in ((100, 2), (121, 1)):
        reference = with_mono_intro(seconds)
        with piped(f"song{seconds}", reference) as pipe:
            result = process_files(pipe, save("d.wav", heard(reference), RATE), **LOOKING)
        assert result.impulse_response.ndim == references
        told = "judged by its first 120 s, but its channels differ later on"
        assert [told in note for note in result.warnings] == [True] * (references == 1)


@pytest.mark.parametrize(
    "second", [MONO, 0.5 * MONO, -2 * MONO, MONO + 0.03 * sound(3, seed=1)], ids=range(4)
)
def test_one_signal_in_two_channels_is_one_reference(second):
    result = process_files(*saved(np.column_stack([MONO, second]), heard(MONO)), **NLMS)
    assert error_db(result.measurement) < -40
    assert result.warnings == ()


@pytest.mark.parametrize("right", [MONO + 0.1 * STEREO[:, 1], 0.03 * STEREO[:, 1]], ids=range(2))
def test_narrow_or_lopsided_stereo_is_stereo(right):
    reference = np.column_stack([MONO, right])
    result = process_files(*saved(reference, heard(reference)))
    assert error_db(result.measurement, 0, PATHS) < -25


def test_a_quiet_start_does_not_make_dual_mono_stereo():
    reference = np.append(silence(15), MONO)
    hissing = reference[:, None] + 0.001 * sound(18, channels=2)
    assert error_db(process_files(*saved(hissing, heard(reference)), **NLMS).measurement) < -35


@pytest.mark.parametrize("silent", [0, 1])
def test_a_silent_channel_is_left_out_with_a_note(silent):
    reference = np.column_stack([MONO, MONO])
    reference[:, silent] = np.sign(sound(3, seed=1)) / 32768
    pair = save("x.wav", reference, RATE, "PCM_16"), save("d.wav", heard(MONO), RATE)
    result = process_files(*pair, **NLMS)
    assert error_db(result.measurement) < -40
    [note] = result.warnings
    assert f"channel {silent + 1} of x.wav is silent" in note


def test_one_side_and_then_the_other_is_stereo():
    left, right = np.append(sound(15), silence(5)), np.append(silence(15), sound(5))
    reference = np.column_stack([left, right])
    result = process_files(*saved(reference, heard(reference)))
    assert error_db(result.measurement, 0, PATHS) < -40
    assert result.warnings == ()


@pytest.mark.parametrize(("first_gain", "taken"), [(0.3, 1), (0.01, 2), (0, 2)])
def test_of_an_observed_file_the_first_live_channel_is_taken(first_gain, taken):
    channels = first_gain * heard(MONO, 3, len(MONO)), heard(MONO)
    result = process_files(*saved(MONO, np.column_stack(channels)), **NLMS)
    lag, gain = (3, first_gain) if taken == 1 else (0, 1)
    assert error_db(result.measurement, lag, gain * PATH) < -40
    [note] = result.warnings
    assert f"d.wav has 2 channels that differ: taking {taken}" in note
    assert "observed_channel" in note


@pytest.mark.skipif(not shutil.which("ffmpeg"), reason="ffmpeg is not installed")
def test_a_song_and_a_phone_recording_need_no_setting():
    song = sound(40, channels=2)  # 5 s at this rate
    microphones = np.column_stack([heard(song, 3000), heard(song[:, ::-1], 3000)])
    save("song.flac", song, 8000, "PCM_16"), save("phone.wav", microphones, 8000)
    subprocess.run(["ffmpeg", "-v", "error", "-i", "phone.wav", "phone.m4a"], check=True)
    result = process_files("song.flac", "phone.m4a", taps="auto")
    assert error_db(result.measurement, 3000, PATHS) < -20
    assert ["observed_channel" in note for note in result.warnings] == [True]


def test_two_references_can_be_asked_of_one_file_or_of_some_channels():
    three = save("take.wav", np.column_stack([STEREO, heard(STEREO)]), RATE)
    result = process_files(three, references=2, **NLMS)
    assert error_db(result.measurement, 0, PATHS) < -40
    assert result.warnings == ()
    pair = saved(np.column_stack([MONO, STEREO]), heard(STEREO))
    result = process_files(*pair, references=2, reference_channel=2, **NLMS)
    assert error_db(result.measurement, 0, PATHS) < -40


def test_a_stereo_state_goes_on_through_a_mono_song():
    process_files(*saved(STEREO, heard(STEREO)), save_state="s.npz", **NLMS)
    song = np.column_stack([MONO, MONO])
    result = process_files(*saved(song, heard(song)), load_state="s.npz", true_response=PATHS)
    assert result.metrics.frames == 6 * RATE
    assert result.metrics.nmsd_db < -15


def test_two_paths_may_be_read_from_files():
    save("paths.wav", PATHS, RATE)
    options = {"true_response": "paths.wav", "initial_weights": "paths.wav", "algorithm": "nlms"}
    assert process_files(*saved(STEREO, heard(STEREO)), **options).metrics.nmsd_db < -40


@pytest.mark.parametrize(
    ("reference", "options", "error", "cause"),
    [
        (sound(3, channels=3), {}, SettingError, "has 3 channels, but a reference has one or two"),
        (sound(3, channels=3), {"references": 2}, SettingError, "has 3 channels, but a reference"),
        (MONO, {"references": 2}, SettingError, "references is 2, but x.wav has 1 channel"),
        (MONO, {"references": 3}, SettingError, "references must be .* 1 to 2"),
        (STEREO, {"references": 1}, SettingError, "references is 1, but .* reference_channel"),
        (STEREO, {"references": 2, "reference_channel": 2}, SettingError, "has none after 2"),
        (STEREO, {"load_state": "1.npz"}, SettingError, "1.npz has 1 reference, but x.wav has 2"),
        (MONO, {"load_state": "2.npz"}, SettingError, "2.npz has 2 references, but x.wav has 1"),
        (STEREO, {"load_state": "2.npz", "references": 1}, SettingError, "must match the state"),
        (STEREO, {"true_response": PATH}, SettingError, r"\(taps, 2\).*x.wav is stereo"),
        (STEREO, {"initial_weights": "1.wav"}, FileError, "but has 1 .x.wav is stereo"),
        (MONO, {"initial_weights": PATHS}, SettingError, "x.wav gives one reference"),
        (MONO, {"true_response": "2.wav"}, FileError, "x.wav gives one reference"),
        (MONO, {"true_response": "gone.wav"}, FileError, "there is no such file$"),
    ],
)
def test_what_does_not_fit_the_channels_is_refused(reference, options, error, cause):
    for count, (signal, path) in enumerate([(MONO, PATH), (STEREO, PATHS)], 1):
        process_files(*saved(signal, heard(signal)), save_state=f"{count}.npz", **NLMS)
        save(f"{count}.wav", path, RATE)
    with pytest.raises(error, match=cause):
        process_files(*saved(reference, heard(MONO)), **options)


def test_one_stereo_file_cannot_give_two_references_and_given_twice_it_is_noticed():
    both = save("x.wav", STEREO, RATE)
    with pytest.raises(SettingError, match="has only 2 channels: name the observed file too"):
        process_files(both, references=2)
    assert "are the same signal" in process_files(both, both, **NLMS).warnings[-1]
