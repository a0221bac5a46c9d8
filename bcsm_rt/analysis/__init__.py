"""What is read off a measured path: its spectrum, its onset and decay, and a verdict."""
