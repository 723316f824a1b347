"""What runs in the process that solves a trial, whichever executor sent it there."""
