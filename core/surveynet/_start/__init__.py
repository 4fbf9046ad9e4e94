"""Starting values from the observations. Plane positions here are north + i·east."""
