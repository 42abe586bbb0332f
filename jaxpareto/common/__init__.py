"""What every layer uses: types, input checks, warnings and displays."""
