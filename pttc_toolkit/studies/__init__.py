"""What is asked: the keys of a study, its cases, its limits and who shares the transfer."""
