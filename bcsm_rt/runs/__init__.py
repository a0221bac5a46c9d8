"""A run over files, and what any run writes."""
