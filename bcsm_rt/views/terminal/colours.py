"""Colours that read on dark and light terminals alike."""

OURS = "deep_sky_blue2"
RIVAL = "dark_orange"
TRUTH = "grey50"
FAINT = "grey42"
GOOD = "green3"
WARNING = "gold3"
BAD = "red3"
