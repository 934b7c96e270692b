"""The work: tasks, their order, and the threads or cluster that run them."""
