"""The one door for numbers from outside. Code behind it trusts its input."""
