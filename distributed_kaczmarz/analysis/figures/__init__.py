"""Figures. A `Chart` holds a figure's data, and one function draws any of them."""
