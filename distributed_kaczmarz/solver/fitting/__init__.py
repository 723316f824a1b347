"""The inside of `fit`: what it minimises, its search, its test of a minimum, and the standard errors."""
