"""`EchoCanceller` in a voice app under asyncio, with a made-up room in place of a sound card.

The app queues each sentence whole. A caller interrupts the fourth, and the app stops speaking.

Usage: python demos/voice_app.py [SENTENCES]
"""

import asyncio
import sys

import numpy as np
from scipy.signal import lfilter

from bcsm_rt import EchoCanceller
from bcsm_rt.simulate import random_path, speech_like

RATE, FRAME = 16_000, 160  # 10 ms
SENTENCE_SECONDS, PAUSE_SECONDS, INTERRUPTED = 2.5, 0.3, 4
rng = np.random.default_rng(0)


def pcm(samples):
    return np.round(32767 * samples).astype("<i2").tobytes()


def sentence():
    speech = speech_like(round(SENTENCE_SECONDS * RATE), rng)
    return pcm(0.5 * speech / np.abs(speech).max())


def level_db(data):
    return 10 * np.log10(np.mean(np.square(np.frombuffer(data, "<i2") / 32768)) + 1e-12)


class Room:
    """A loudspeaker that plays what it is given, and a microphone that hears it 60 ms later."""

    def __init__(self):
        self.unplayed = bytearray()
        self._path = np.pad(0.4 * random_path(400, rng), (960, 0))

    async def microphone(self):
        ringing, clock = np.zeros(len(self._path) - 1), asyncio.get_running_loop().time
        due = clock()
        while True:
            played = np.frombuffer(self.unplayed[: 2 * FRAME].ljust(2 * FRAME, b"\0"), "<i2")
            del self.unplayed[: 2 * FRAME]
            echo, ringing = lfilter(self._path, [1, 0], played / 32768, zi=ringing)
            yield pcm(echo + 1e-4 * rng.standard_normal(FRAME))
            due += FRAME / RATE
            await asyncio.sleep(due - clock())


async def listen(room, canceller, heard, cleaned):
    async for frame in room.microphone():
        heard += frame
        cleaned += canceller.capture(frame)  # it never waits, so the event loop can run it


async def main(sentences):
    room, canceller, heard, cleaned = Room(), EchoCanceller(RATE), bytearray(), bytearray()
    listening = asyncio.create_task(listen(room, canceller, heard, cleaned))
    for number in range(1, sentences + 1):
        start, audio = len(heard), sentence()
        canceller.playback(audio)
        room.unplayed += audio
        if number == INTERRUPTED:
            await asyncio.sleep(SENTENCE_SECONDS / 2)
            room.unplayed.clear()
            canceller.clear()
        else:
            await asyncio.sleep(SENTENCE_SECONDS)
        await asyncio.sleep(PAUSE_SECONDS)
        removed = level_db(heard[start:]) - level_db(cleaned[start:])
        print(f"Sentence {number}{', cut short' * (number == INTERRUPTED)}: {removed:.0f} dB less")
    listening.cancel()


asyncio.run(main(int(sys.argv[1]) if len(sys.argv) > 1 else 5))
