"""Train, retrain or backtest many sites at once.

The coordinator packs each site into a task, a worker runs it, and the coordinator writes the result
to the model store. A worker reads and writes nothing else, so a task can safely run twice.
"""
