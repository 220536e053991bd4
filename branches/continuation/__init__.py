"""Solutions along a parameter: branches, their special points, and the branches that cross there."""
