"""What crews do: the order of the steps, patrols and the way back."""
