"""REPLAYED times for many ranks. No such run has been timed: each rank's own work is, and the network is a model.

A real run on all the ranks, which may share two cores, records everything that each rank receives (`tape.py`). Each
rank is then run again alone, on an idle core, with its messages read from that tape. That gives the time between any
two of its calls to MPI. `network.py` puts those times together, with the waits at every exchange.
"""
