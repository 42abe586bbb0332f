"""What a fitted process says of real places: probabilities, events and predictions."""
