"""Speed and memory, through the public interface. Every target is a ratio within one run."""
