"""The live window. It has a process of its own, so that neither a slow nor a lost one costs audio.

`remote` and `messages` belong to the run. The other modules need Qt, and run in that process.
"""
