"""This layer holds the time step, and the particles and forces that it works on."""
