"""A battery modelled from its cells, after Li and Preindl, as a plant for the simulator."""
