"""The operating system: interrupts, printable text, and writing files safely."""
