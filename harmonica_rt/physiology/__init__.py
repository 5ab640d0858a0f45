"""What a physiologist takes from a trial: its units' whole trains, and the measures for a paper."""
