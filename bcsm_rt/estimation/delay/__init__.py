"""Where is the path? Its delay, the drift of that, and jumps in it."""
