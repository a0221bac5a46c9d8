"""The operating system: interrupts, logging, printable text, and writing files safely."""
