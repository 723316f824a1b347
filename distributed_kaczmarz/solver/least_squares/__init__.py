"""Levenberg-Marquardt from parts: the model, the loss, the damping and the active bounds."""
