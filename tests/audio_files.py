"""Recordings with a known path, WAV files built byte by byte, and ways to run the command."""

import os
import struct
import subprocess
import sys
from pathlib import Path

import numpy as np
import soundfile

from bcsm_rt.formats.audio.reader import open_audio

ROOT = Path(__file__).resolve().parents[1]
RATE = 16_000
PATH = np.array([0.1, 0.5, -0.3, 0.2, 0.0, -0.1, 0.05, 0.02])
NLMS = {"algorithm": "nlms", "taps": 16}
NLMS_FLAGS = ["--algorithm", "nlms", "--taps", "16"]


def noise(frames, seed=0, channels=None):
    """Samples that every depth from 16 bits up holds exactly."""
    shape = frames if channels is None else (frames, channels)
    return np.random.default_rng(seed).integers(-8192, 8192, shape) / 32768


def echo(reference, lag=0):
    """The reference through PATH, whose first tap is at `lag`, which may be negative."""
    whole = np.convolve(reference, PATH)
    return np.pad(whole, (max(lag, 0), max(-lag, 0)))[max(-lag, 0) :][: len(reference)]


def save(path, audio, rate=RATE, subtype="FLOAT", **options):
    soundfile.write(path, audio, rate, subtype, **options)
    return path


def save_pair(folder, frames=RATE, lag=0):
    reference = noise(frames)
    observed = echo(reference, lag)
    return save(folder / "reference.wav", reference), save(folder / "observed.wav", observed)


def read(path):
    """The samples and the warnings that our reader gives."""
    warnings = []
    with open_audio(path, warnings.append) as reader:
        return np.concatenate(list(reader.blocks())), warnings


def chunk(name, body, size=None):
    return name + struct.pack("<I", len(body) if size is None else size) + body


def wav_bytes(data, *, channels=1, rate=RATE, width=2, bits=16, size=None, before=b"", after=b""):
    frame = channels * width
    layout = chunk(b"fmt ", struct.pack("<HHIIHH", 1, channels, rate, rate * frame, frame, bits))
    return chunk(b"RIFF", b"WAVE" + before + layout + chunk(b"data", data, size) + after)


def pcm16(audio):
    return np.rint(audio * 32768).astype("<i2").tobytes()


def start_python(*arguments, **options):
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    command = [sys.executable, *map(str, arguments)]
    return subprocess.Popen(command, env=environment, **pipes | options)


def run_python(*arguments, input=b"", **options):
    """Exit code, stdout and stderr of a new interpreter."""
    with start_python(*arguments, **options) as child:
        try:
            out, err = child.communicate(input, timeout=120)
        finally:
            child.kill()
    return child.returncode, out.decode(), err.decode()
