"""What follows the search: AC repair, the order of the steps, simulation and reasons."""
