"""The AC check: engines that solve a switch state, and the checker that holds it to the limits."""
