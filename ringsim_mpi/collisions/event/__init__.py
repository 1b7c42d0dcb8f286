"""The event-driven model has exact hard spheres, which collide at their own times, in order, within each drift.

A drift is cut into windows. In each, every thread of every rank plays out a zone: its own particles and a halo of
ghosts, as if nothing lay beyond. Then the zones compare notes, and all go back to the first moment at which a ghost
next to a zone's own particles did not do what its original did. Up to there, every zone's own history is the true one.

A collision's time and outcome follow from the two paths alone, and ties go by id. So the bits depend on neither the
zones, the windows nor the neighbour lists, and those are free to follow what is quickest.
"""
