"""`fit`, and the choice of its model by answers on years that it has not seen."""
