"""Before the work: the memory budget, the shapes of the windows, and the forecast."""
