"""The most that a state can unpack to, given its settings. A small file could ask for gigabytes."""

import json
from collections.abc import Mapping
from dataclasses import replace
from typing import Any
from zipfile import ZipInfo

from .. import limits
from ..config import Config, make_config

SIZING_KEYS = {"version", "settings", "chooses_taps", "extra_reach"}

# Each figure is about twice the most that any release has written.
_BYTES_A_TAP, _BYTES_A_TAP_IN_VERSION_1 = 400, 1400
_BYTES_A_LAG = 16
# Up to four copies of the last 11 s, or of four lengths of the filter and its delay.
_AUDIO_COPIES, _AUDIO_SECONDS, _AUDIO_LENGTHS = 5, 13, 4
# For all that is by frequency or by hop, which grows with the rate.
_BYTES_A_HERTZ, _LEAST_BYTES = 200, 1 << 21
# A true response may have any length, but a real one does not shrink by more than this.
_MOST_COMPRESSION, _LEAST_TRUTH_BYTES = 20, 1 << 26


def check_size(members: Mapping[str, ZipInfo], sizing: Mapping[str, Any]) -> None:
    """Raise ValueError if the members are too large for the settings that `sizing` holds."""
    truth = members.get("true_response")
    packed, unpacked = (truth.compress_size, truth.file_size) if truth else (0, 0)
    rest = sum(member.file_size for member in members.values()) - unpacked
    most = _most_bytes(_config_in(sizing), int(sizing["version"]))
    if rest > most or unpacked > max(_MOST_COMPRESSION * packed, _LEAST_TRUTH_BYTES):
        largest = max(members, key=lambda name: members[name].file_size)
        megabytes = members[largest].file_size / 1e6
        raise ValueError(f"it is larger than its settings allow: {largest} has {megabytes:,.0f} MB")


def _config_in(sizing: Mapping[str, Any]) -> Config:
    """Settings that cannot be read count as the defaults, and are refused later."""
    try:
        config = make_config(**json.loads(str(sizing["settings"])))
        slide = min(max(int(sizing.get("extra_reach", 0)), 0), 16 * limits.MAX_DELAY)
        return replace(config, chooses_taps=bool(sizing.get("chooses_taps")), slide=slide)
    except (KeyError, TypeError, ValueError):
        return make_config()


def _most_bytes(config: Config, version: int) -> int:
    taps = limits.MAX_TAPS if config.chooses_taps else config.taps
    by_tap = taps * (_BYTES_A_TAP_IN_VERSION_1 if version == 1 else _BYTES_A_TAP)
    by_reference = by_tap + _BYTES_A_LAG * config.max_delay + _BYTES_A_HERTZ * config.samplerate
    held = max(_AUDIO_SECONDS * config.samplerate, _AUDIO_LENGTHS * taps + config.max_delay)
    audio = _AUDIO_COPIES * held * (config.references + 1) * 4
    return _LEAST_BYTES + config.references * by_reference + audio
