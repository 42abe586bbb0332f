"""The extremal-t and Brown-Resnick models of the paper: their formulas and their samplers."""
