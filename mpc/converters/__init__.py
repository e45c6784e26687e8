"""Design and simulation of the control layers under the MPC."""
