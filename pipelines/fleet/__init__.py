"""Many sites at once.

The client packs each site into a parcel, a worker turns it into an outcome, and the client writes
that to the model store. A worker reads and writes nothing else, so its work can be done twice.
"""
