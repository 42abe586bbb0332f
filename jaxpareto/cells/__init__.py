"""The return levels of each cell of a gridded record, from that cell's values alone."""
