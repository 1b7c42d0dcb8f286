"""This layer tells the contact models who is near whom: the neighbour list, the halo of ghosts, and contact history."""
